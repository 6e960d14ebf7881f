import {
  type Position,
  type Scope,
  type Settings,
  formatLsn,
  isLsn,
  parseLsn,
  positionAt,
  sleep,
} from '@readside/core';
import { Problem, unavailable } from '@readside/http';
import type { Exchange } from '../answers.ts';
import type { ViewReader } from '../view-reader.ts';
import { EventStream } from './event-stream.ts';
import { type Subscriber, ViewFeed } from './view-feed.ts';
import { ANY_POSITION, type Watch, watchList, watchRow } from './watches.ts';

const PING_INTERVAL_MS = 15_000;
/** A position that has not come by then may be from before a restore of Postgres, and never will. */
const PATIENCE_MS = 60_000;

/** A process's live queries. They share its two connections to Redis with all other reads. */
export class LiveQueries {
  readonly #feeds = new Map<ViewReader, ViewFeed>();

  constructor(
    readers: Iterable<ViewReader>,
    private readonly settings: Settings,
  ) {
    for (const reader of readers) this.#feeds.set(reader, new ViewFeed(reader));
  }

  get open(): number {
    return [...this.#feeds.values()].reduce((sum, feed) => sum + feed.subscribers.size, 0);
  }

  async subscribe({ request, response, reader, parameters, minimum }: Exchange, segments: string[]): Promise<void> {
    // Refused now, since a reconnect is let in unread while the view is unavailable.
    for (const segment of segments) decodeURIComponent(segment);
    const watch = (from: Position): Promise<Watch> =>
      segments.length > 0 ? watchRow(reader, segments, from) : watchList(reader, parameters, from);
    const lastEventId = String(request.headers['last-event-id']);
    const resumed = isLsn(lastEventId) ? positionAt(parseLsn(lastEventId)) : undefined;
    const least = resumed && resumed.lsn > (minimum?.lsn ?? 0n) ? resumed : (minimum ?? ANY_POSITION);
    // A first reading answers a bad request as such, and waits until this process is as far as the client has been.
    // A client that reconnects is let in even if it is not, and goes on waiting in the stream.
    await watch(least).catch((error: unknown) => {
      if (!resumed || !(error instanceof Problem) || error.status !== 503) throw error;
    });
    const patientUntilMs = Date.now() + PATIENCE_MS;
    const open = async (from: Position): Promise<Watch> => {
      if (reader.link.positions.floor.lsn >= least.lsn || Date.now() > patientUntilMs) return watch(from);
      throw unavailable('position_not_reached', `Redis has not reached ${formatLsn(least.lsn)} yet.`);
    };
    if (this.open >= this.settings.READSIDE_MAX_LIVE_QUERIES) {
      throw unavailable('too_many_live_queries', 'This process has as many live queries as it may.');
    }
    if (response.destroyed) return;

    const feed = this.#feeds.get(reader)!;
    const subscriber: Subscriber = { stream: new EventStream(response), open };
    response.once('close', () => feed.subscribers.delete(subscriber));
    feed.add(subscriber);
  }

  async serve(scope: Scope): Promise<never> {
    scope.defer(() => this.endAll());
    for (const feed of this.#feeds.values()) scope.spawn((signal) => feed.serve(signal));
    for (;;) {
      await sleep(PING_INTERVAL_MS, scope.signal);
      for (const { stream } of this.#everyone()) stream.ping();
    }
  }

  /** The clients reconnect by themselves. */
  endAll(): void {
    for (const { stream } of this.#everyone()) stream.close();
  }

  #everyone(): Subscriber[] {
    return [...this.#feeds.values()].flatMap((feed) => [...feed.subscribers]);
  }
}
