import { type Scope, describeError, parsePosition, sleep } from '@readside/core';
import { unavailable } from '@readside/http';
import { type Answer, type Head, type Keys, Queries } from '@readside/read-model';
import { type Redis, connectRedis, whenLost } from '@readside/redis';
import { PositionWatch } from './position-watch.ts';

const COMMAND_TIMEOUT_MS = 2_000;
/** Covers an announcement that was missed, and finds a connection that has silently died. */
const POLL_INTERVAL_MS = 250;

/** The process's two connections to Redis: one for all queries, one for announcements. */
export class RedisLink {
  readonly positions = new PositionWatch();
  /** As of the latest answer. */
  head: Head | undefined;
  trouble = 'not connected yet';
  #queries: Queries | undefined;

  constructor(
    private readonly url: string,
    readonly keys: Keys,
  ) {}

  get connected(): boolean {
    return this.#queries !== undefined;
  }

  /** Holds the connections until one fails. */
  async serve(scope: Scope): Promise<never> {
    const redis = await this.#connect(scope, 'reads');
    const subscriber = await this.#connect(scope, 'positions');
    subscriber.on('message', (_channel: string, position: string) => this.positions.announce(parsePosition(position)));
    await subscriber.subscribe(this.keys.positions);

    const queries = new Queries(redis, this.keys);
    scope.defer(() => {
      this.#queries = undefined;
      this.positions.releaseAll();
    });
    for (;;) {
      this.#observe(await queries.state(''));
      this.#queries = queries;
      await Promise.all([subscriber.ping(), sleep(POLL_INTERVAL_MS, scope.signal)]);
    }
  }

  /** Any failure of Redis is a 503, and at once when there is no connection. */
  async ask<T>(query: (queries: Queries) => Promise<Answer<T>>): Promise<Answer<T>> {
    if (!this.#queries) throw unavailable('redis_unavailable', 'Redis cannot be reached.');
    try {
      return this.#observe(await query(this.#queries));
    } catch (error) {
      throw unavailable('redis_unavailable', `Redis did not answer: ${describeError(error)}.`);
    }
  }

  #observe<T>(answer: Answer<T>): Answer<T> {
    this.head = answer.head ?? this.head;
    if (answer.head) this.positions.observe(answer.head);
    return answer;
  }

  async #connect(scope: Scope, purpose: string): Promise<Redis> {
    const redis = await connectRedis(this.url, { purpose, timeoutMs: COMMAND_TIMEOUT_MS });
    scope.defer(() => redis.disconnect());
    whenLost(redis, scope.fail);
    return redis;
  }
}
