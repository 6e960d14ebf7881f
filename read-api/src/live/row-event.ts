import type { Position } from '@readside/core';
import type { ChangedRow, ViewLayout } from '@readside/read-model';
import { formatEvent } from './event-stream.ts';

/** A place in an order, as text that compares the way its bytes do in any language. */
export function orderKey(place: string): string {
  return Buffer.from(place).toString('hex');
}

/**
 * A row's primary key as its document spells it, for the keys whose id does not tell: `1.10` has the id `1.1`, and
 * char(n) loses its padding. A client finds the row to delete by comparing values.
 */
export function spelledKey({ ids, format, schema }: ViewLayout, document: string): string | undefined {
  const fields =
    ids.primaryKey.some(({ type }) => type.kind === 'numeric' || type.kind === 'char') && format.split(document);
  if (!fields) return undefined;
  const members = ids.primaryKey.map(
    (column) => `${JSON.stringify(column.name)}:${fields[schema.columns.indexOf(column)]}`,
  );
  // Copied, since a field is a slice of the document and would keep all of it in memory.
  return Buffer.from(`{${members.join(',')}}`).toString();
}

/** One changed row. What subscribers need of it is worked out once, when the first of them asks. */
export class RowEvent {
  readonly id: string;
  readonly position: Position;
  readonly row: ChangedRow['row'];
  #members: string[] | undefined;
  #delete: string | undefined;
  #spelledKey: string | undefined;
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

  spelledKey(): string | undefined {
    if (typeof this.row === 'string') return undefined;
    return (this.#spelledKey ??= spelledKey(this.layout, this.row.document));
  }

  /** Names the row by its primary key, or by the spelling of it that the subscriber holds. */
  delete(spelling?: string): string {
    if (spelling !== undefined) return formatEvent('delete', spelling);
    return (this.#delete ??= formatEvent('delete', this.layout.ids.json(this.id)));
  }
}
