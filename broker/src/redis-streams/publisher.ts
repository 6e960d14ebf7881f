import { type Redis, replyCode } from '@readside/redis';
import { MessageRejectedError, MessageTooLargeError, type Publisher } from '../broker.ts';
import { APPEND, type StreamKeys } from './layout.ts';

export class StreamPublisher implements Publisher {
  constructor(
    private readonly redis: Redis,
    private readonly keys: StreamKeys,
    private readonly maxBytes: number,
    private readonly maxMessageBytes: number,
  ) {}

  async publish(body: Buffer): Promise<void> {
    if (body.length > this.maxMessageBytes) throw new MessageTooLargeError(body.length);
    const { stream, bytes } = this.keys;
    const accepted = await this.redis.eval(APPEND, 2, stream, bytes, body, this.maxBytes).catch((error: unknown) => {
      throw replyCode(error) === 'OOM' ? new MessageRejectedError('Redis has reached maxmemory') : error;
    });
    if (accepted === 1) return;
    if (accepted === -1) throw new MessageRejectedError('the backlog has its share of what maxmemory leaves');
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
