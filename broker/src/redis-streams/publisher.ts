import { type Redis, replyCode } from '@readside/redis';
import { MessageRejectedError, type Publisher } from '../broker.ts';
import { APPEND, type StreamKeys } from './layout.ts';

export class StreamPublisher implements Publisher {
  constructor(
    private readonly redis: Redis,
    private readonly keys: StreamKeys,
    private readonly maxBytes: number,
  ) {}

  async publish(body: Buffer): Promise<void> {
    const { stream, bytes } = this.keys;
    const accepted = await this.redis.eval(APPEND, 2, stream, bytes, body, this.maxBytes).catch((error: unknown) => {
      throw replyCode(error) === 'OOM' ? new MessageRejectedError('Redis has reached maxmemory') : error;
    });
    if (accepted === 1) return;
    throw new MessageRejectedError(`the stream is full (READSIDE_BROKER_MAX_BYTES is ${this.maxBytes})`);
  }

  close(): Promise<void> {
    this.redis.disconnect();
    return Promise.resolve();
  }
}
