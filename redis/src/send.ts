import { Command, type Redis } from 'ioredis';

/** Sends one command, whose name comes first. For the hot path: it skips ioredis's handling of arguments. */
export function send(redis: Redis, command: readonly string[]): Promise<unknown> {
  return redis.sendCommand(new EncodedCommand(command[0]!.toLowerCase(), encode(command))) as Promise<unknown>;
}

/** Sends commands in one write. Rejects with the first error, once all are answered. */
export async function sendAll(redis: Redis, commands: readonly (readonly string[])[]): Promise<unknown[]> {
  redis.stream.cork();
  const replies = commands.map((command) => send(redis, command));
  redis.stream.uncork();
  await Promise.allSettled(replies);
  return Promise.all(replies);
}

/** ioredis takes several passes over a command's arguments. A batch has thousands of them. */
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
function encode(args: readonly string[]): string | Buffer {
  const write = (ascii: boolean): string => {
    let text = `*${args.length}`;
    for (const arg of args) text += lengthLine(ascii ? arg.length : Buffer.byteLength(arg)) + arg;
    return `${text}\r\n`;
  };
  const text = write(true);
  return Buffer.byteLength(text) === text.length ? Buffer.from(text, 'latin1') : write(false);
}
