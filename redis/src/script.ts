import { hash } from 'node:crypto';
import { Command, type Redis } from 'ioredis';
import { replyCode } from './connect.ts';

/** A Lua script, sent by its hash, and in full only to a server that does not know it yet. */
export class Script<Reply> {
  readonly #sha: string;

  constructor(private readonly source: string) {
    this.#sha = hash('sha1', source);
  }

  async run(redis: Redis, keys: string[], args: string[]): Promise<Reply> {
    const call = (command: string, script: string): unknown =>
      redis.sendCommand(new EncodedCommand(command, encode([command, script, String(keys.length), ...keys], args)));
    try {
      return (await call('evalsha', this.#sha)) as Reply;
    } catch (error) {
      if (replyCode(error) !== 'NOSCRIPT') throw error;
      return (await call('eval', this.source)) as Reply;
    }
  }
}

/** ioredis takes several passes over a command's arguments. With thousands of them, that is a third of the projector's time. */
class EncodedCommand extends Command {
  constructor(
    name: string,
    private readonly encoded: string | Buffer,
  ) {
    super(name, [], { replyEncoding: 'utf8' });
  }

  override toWritable(): string | Buffer {
    return this.encoded;
  }
}

const MAX_REMEMBERED_LENGTH = 1_024;
const lengthLines = new Array<string | undefined>(MAX_REMEMBERED_LENGTH);

function lengthLine(bytes: number): string {
  return bytes < MAX_REMEMBERED_LENGTH ? (lengthLines[bytes] ??= `\r\n$${bytes}\r\n`) : `\r\n$${bytes}\r\n`;
}

/** A RESP array of bulk strings. It is first written as if all were ASCII, where a length in bytes costs nothing. */
function encode(...lists: string[][]): string | Buffer {
  const write = (ascii: boolean): string => {
    let text = `*${lists.reduce((count, list) => count + list.length, 0)}`;
    for (const list of lists)
      for (const arg of list) text += lengthLine(ascii ? arg.length : Buffer.byteLength(arg)) + arg;
    return `${text}\r\n`;
  };
  const text = write(true);
  return Buffer.byteLength(text) === text.length ? Buffer.from(text, 'latin1') : write(false);
}
