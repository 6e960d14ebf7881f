import { abortable } from '@readside/core';
import { type Redis, whenLost } from '@readside/redis';
import type { Consumer, Delivery } from '../broker.ts';
import { BATCH_BYTES, CLOSE_TIMEOUT_MS, closedError, within } from '../limits.ts';
import { BYTES_PER_ENTRY, REMOVE, SPACER_FIELD, type StreamKeys } from './layout.ts';
import { Lease } from './lease.ts';

const ENTRIES_PER_READ = BATCH_BYTES / BYTES_PER_ENTRY;
const BLOCK_MS = 1_000;

type Entry = [id: Buffer, fields: Buffer[]];

/**
 * Settling a message deletes it, and every read starts at the head of the stream, behind those deletions on the same
 * connection. So there is no cursor or consumer group that a flushed or rolled-back Redis could contradict.
 */
export class StreamConsumer implements Consumer {
  readonly #ended = new AbortController();
  readonly #lease: Lease;
  /** Arguments for `REMOVE` that are not sent yet. */
  #settled: (Buffer | number)[] = [];
  /** Outlasts an aborted `receive`, so that blocked reads do not pile up on the connection. */
  #reading: Promise<Entry[]> | undefined;
  #lastRemoval: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly reader: Redis,
    private readonly control: Redis,
    private readonly keys: StreamKeys,
  ) {
    this.#lease = new Lease(control, keys.lease);
    whenLost(reader, this.#end);
    whenLost(control, this.#end);
  }

  async start(): Promise<void> {
    await this.#lease.claim();
    this.#lease.keepClaiming(this.#ended.signal).catch(this.#end);
  }

  get active(): boolean {
    return this.#lease.held && !this.#ended.signal.aborted;
  }

  async receive(signal: AbortSignal): Promise<Delivery[]> {
    for (;;) {
      signal.throwIfAborted();
      this.#ended.signal.throwIfAborted();
      this.#reading ??= abortable(this.#read(), this.#ended.signal);
      const entries = await abortable(this.#reading, signal);
      this.#reading = undefined;
      // A removal that failed was answered before this read, which has then returned the same entries again.
      await this.#lastRemoval;
      this.#ended.signal.throwIfAborted();
      const deliveries = this.#lease.held ? entries.flatMap((entry) => this.#toDelivery(entry)) : [];
      if (deliveries.length > 0) return deliveries;
    }
  }

  async close(): Promise<void> {
    this.#end(closedError());
    this.#removeSettled();
    const handedOver = this.#lastRemoval.then(() => this.#lease.release());
    await within(CLOSE_TIMEOUT_MS, 'releasing the lease', handedOver).catch(Boolean);
    this.reader.disconnect();
    this.control.disconnect();
  }

  async #read(): Promise<Entry[]> {
    if (!this.#lease.held) await this.#lease.untilHeld(this.#ended.signal);
    // The removals and the read leave in one write.
    this.reader.stream.cork();
    this.#removeSettled();
    const reply = this.reader.xreadBuffer('COUNT', ENTRIES_PER_READ, 'BLOCK', BLOCK_MS, 'STREAMS', this.keys.stream, 0);
    this.reader.stream.uncork();
    return (await reply)?.[0]?.[1] ?? [];
  }

  #toDelivery([id, [field, body = Buffer.alloc(0)]]: Entry): Delivery[] {
    const settle = (): void => {
      if (this.#settled.length === 0) setImmediate(() => this.#removeSettled());
      this.#settled.push(id, body.length);
    };
    if (field?.toString() !== SPACER_FIELD) return [{ body, acknowledge: settle, discard: settle }];
    // A spacer goes with the next removal, at the latest just before the next read.
    settle();
    return [];
  }

  #removeSettled(): void {
    if (this.#settled.length === 0) return;
    const { stream, bytes } = this.keys;
    this.#lastRemoval = this.reader.eval(REMOVE, 2, stream, bytes, ...this.#settled).catch(this.#end);
    this.#settled = [];
  }

  readonly #end = (error: unknown): void => this.#ended.abort(error);
}
