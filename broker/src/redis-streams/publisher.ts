import { type Redis, allReplies, replyCode } from '@readside/redis';
import { MessageRejectedError, MessageTooLargeError, type Publisher } from '../broker.ts';
import { ADMIT, BYTES_PER_ENTRY, MESSAGE_FIELD, SPACER_FIELD, type StreamKeys } from './layout.ts';

export class StreamPublisher implements Publisher {
  #lastSent: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly redis: Redis,
    private readonly keys: StreamKeys,
    private readonly maxBytes: number,
    private readonly maxMessageBytes: number,
  ) {}

  /** Each message is written to the socket only after the one before, which may first have had to ask for room. */
  async publish(body: Buffer): Promise<void> {
    if (body.length > this.maxMessageBytes) throw new MessageTooLargeError(body.length);
    const sent = this.#lastSent.then(() => this.#send(body));
    this.#lastSent = sent.catch(Boolean);
    try {
      await (
        await sent
      ).stored;
    } catch (error) {
      const refusal = (error as { previousErrors?: unknown[] }).previousErrors?.[0] ?? error;
      throw replyCode(refusal) === 'OOM' ? new MessageRejectedError('Redis has reached maxmemory') : refusal;
    }
  }

  /** Lua hashes every byte that it is handed, so a large body goes around the script, for one more round trip. */
  async #send(body: Buffer): Promise<{ stored: Promise<unknown> }> {
    if (body.length < BYTES_PER_ENTRY) return { stored: this.#admit(body.length, body) };
    await this.#admit(body.length);
    const { stream, bytes } = this.keys;
    const append = this.redis.multi().xadd(stream, '*', MESSAGE_FIELD, body).incrby(bytes, body.length);
    for (let n = 1; n <= body.length / BYTES_PER_ENTRY; n++) append.xadd(stream, '*', SPACER_FIELD, '');
    return { stored: allReplies(append) };
  }

  async #admit(size: number, ...body: Buffer[]): Promise<void> {
    const { stream, bytes } = this.keys;
    const verdict = await this.redis.eval(ADMIT, 2, stream, bytes, size, this.maxBytes, ...body);
    if (verdict === -1) throw new MessageRejectedError('the backlog has its share of what maxmemory leaves');
    if (verdict === 0)
      throw new MessageRejectedError(`the stream is full (READSIDE_BROKER_MAX_BYTES is ${this.maxBytes})`);
  }

  close(): Promise<void> {
    this.redis.disconnect();
    return Promise.resolve();
  }
}

/** Redis answers a longer argument by hanging up, which would look like an outage. Unknown where CONFIG is hidden. */
export async function longestArgument(redis: Redis): Promise<number> {
  const reply = await redis.config('GET', 'proto-max-bulk-len').catch((error: unknown) => {
    if (replyCode(error) === undefined) throw error;
    return [];
  });
  return Number((reply as string[])[1] ?? Infinity);
}
