import { hash } from 'node:crypto';
import type { Redis } from 'ioredis';
import { replyCode } from './connect.ts';

type Argument = string | number | Buffer;

/** A Lua script, sent by its hash, and in full only to a server that does not know it yet. */
export class Script<Reply> {
  readonly #sha: string;

  constructor(private readonly source: string) {
    this.#sha = hash('sha1', source);
  }

  async run(redis: Redis, keys: string[], args: Argument[]): Promise<Reply> {
    const call = (command: string, script: string): Promise<unknown> =>
      redis.call(command, ([script, keys.length] as Argument[]).concat(keys, args));
    try {
      return (await call('evalsha', this.#sha)) as Reply;
    } catch (error) {
      if (replyCode(error) !== 'NOSCRIPT') throw error;
      return (await call('eval', this.source)) as Reply;
    }
  }
}
