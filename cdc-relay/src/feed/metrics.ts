import { Counter, Gauge, type Registry } from 'prom-client';
import { GAP_REASONS } from './feed-event.ts';

export class FeedMetrics {
  readonly published: Counter;
  readonly gaps: Counter<'reason'>;
  readonly retainedBytes: Gauge;
  /** When the change now being published was committed, or when the feed failed. Absent while it is up to date. */
  behindSinceMs: number | undefined;

  constructor(registry: Registry) {
    const registers = [registry];
    this.published = new Counter({
      name: 'readside_events_published_total',
      help: 'Messages of the event feed that the broker has confirmed',
      registers,
    });
    this.gaps = new Counter({
      name: 'readside_events_gaps_total',
      help: 'Times that the event feed could not carry a change',
      labelNames: ['reason'],
      registers,
    });
    for (const reason of GAP_REASONS) this.gaps.inc({ reason }, 0);
    this.retainedBytes = new Gauge({
      name: 'readside_events_retained_bytes',
      help: "WAL that the event feed's slot pins",
      registers,
    });
    const lag: Gauge = new Gauge({
      name: 'readside_events_lag_seconds',
      help: 'How far the event feed is behind',
      registers,
      collect: () => lag.set(Math.max(0, Date.now() - (this.behindSinceMs ?? Infinity)) / 1000),
    });
  }
}
