import type { ServerResponse } from 'node:http';
import { type Position, formatLsn } from '@readside/core';

const MAX_UNSENT_BYTES = 2 ** 20;
const RECONNECT_MS = 1_000;

/**
 * An event, less its id and its closing line. `order` is a field of our own, which `EventSource` ignores. An embedded
 * json value may hold line breaks; they are white space there, and become the stream's own.
 */
export function formatEvent(name: string, data: string, order?: string): string {
  const lines = /[\r\n]/.test(data) ? data.replace(/\r\n?|\n/g, '\ndata: ') : data;
  return `event: ${name}\n${order === undefined ? '' : `order: ${order}\n`}data: ${lines}\n`;
}

/** Server-sent events to one client, which is dropped rather than buffered for. */
export class EventStream {
  /** What a client may have yet to read. A snapshot comes at once, so it raises this by its own size. */
  #allowance = MAX_UNSENT_BYTES;

  constructor(private readonly response: ServerResponse) {
    response.writeHead(200, {
      'Content-Type': 'text/event-stream',
      'Cache-Control': 'no-store, no-transform',
      // nginx would otherwise hold events back.
      'X-Accel-Buffering': 'no',
    });
    response.write(`retry: ${RECONNECT_MS}\n\n`);
  }

  sendSnapshot(event: string, position: Position): void {
    this.send([event], position);
    this.#allowance = MAX_UNSENT_BYTES + Buffer.byteLength(event);
  }

  /** Events that belong together. All but the last carry `more`, so that a client can show them at once. */
  send(events: readonly string[], position?: Position): void {
    if (events.length === 0) return;
    const id = position ? `id: ${formatLsn(position.lsn)}\n` : '';
    this.#write(`${events.join(`${id}more: 1\n\n`)}${id}\n`);
  }

  /** Keeps proxies from closing a quiet stream, and lets the client tell it from a dead one. */
  ping(): void {
    this.#write(':\n\n');
  }

  close(): void {
    this.response.end();
  }

  #write(text: string): void {
    const { response } = this;
    if (response.writableEnded || response.destroyed) return;
    // A reset, since an orderly close would keep what the kernel holds for a client that does not read.
    if (response.writableLength > this.#allowance) response.socket?.resetAndDestroy();
    else response.write(text);
  }
}
