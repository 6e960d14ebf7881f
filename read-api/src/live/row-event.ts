import type { Position } from '@readside/core';
import type { ChangedRow, ViewLayout } from '@readside/read-model';
import { formatEvent } from './event-stream.ts';

/** A place in an order, as text that compares the way its bytes do in any language. */
export function orderKey(place: string): string {
  return Buffer.from(place).toString('hex');
}

/** One changed row. What subscribers need of it is worked out once, when the first of them asks. */
export class RowEvent {
  readonly id: string;
  readonly position: Position;
  readonly row: ChangedRow['row'];
  #members: string[] | undefined;
  #delete: string | undefined;
  readonly #upserts: { order: string; event: string }[] = [];

  constructor(
    private readonly layout: ViewLayout,
    change: ChangedRow,
  ) {
    ({ id: this.id, position: this.position, row: this.row } = change);
  }

  /** The row's member of one of the view's indexes; `undefined` if it has no document. */
  member(index: number): string | undefined {
    if (typeof this.row === 'string') return undefined;
    return (this.#members ??= this.layout.members(this.id, this.row.document) ?? [])[index];
  }

  /** For a row with a document, in the order of an index without a filter. */
  upsert(index: number): { order: string; event: string } {
    let upsert = this.#upserts[index];
    if (!upsert) {
      const order = orderKey(this.member(index) ?? '');
      const event = formatEvent('upsert', (this.row as { document: string }).document, order);
      upsert = this.#upserts[index] = { order, event };
    }
    return upsert;
  }

  /** Names the row by its primary key. */
  delete(): string {
    return (this.#delete ??= formatEvent('delete', this.layout.ids.json(this.id)));
  }
}
