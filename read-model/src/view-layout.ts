import { hash } from 'node:crypto';
import { DocumentFormat, RowIds, type ViewSchema, canonicalText, columnOf, fieldText } from '@readside/core';
import type { Keys } from './keys.ts';
import { NULL_ORDER, type OrderEncoder, orderEncoderFor } from './order.ts';

/**
 * One sorted set for each pair of a filter (or none) and a sort (or none). A member is
 *
 *     <filter value>\0…<sort value>\0<primary key part>\0…<row id>
 *
 * so the rows that match a filter are one run of members, already in order.
 */
export interface Index {
  key: string;
  filter: string[];
  sort: string | undefined;
}

const LONGEST_PLAIN_FILTER_VALUE = 100;

export function idOfMember(member: string): string {
  return member.slice(member.lastIndexOf('\0') + 1);
}

interface IndexedColumn {
  place: number;
  encode: OrderEncoder;
  canonical: (text: string) => string;
}

/** Where one view's rows are, and how they are indexed. */
export class ViewLayout {
  readonly name: string;
  readonly ids: RowIds;
  readonly format: DocumentFormat;
  /** The first has no filter and no sort. */
  readonly indexes: Index[];
  readonly failedKey: string;
  readonly seenKey: string;
  readonly changesKey: string;
  readonly #columns = new Map<string, IndexedColumn>();

  constructor(
    keys: Keys,
    readonly schema: ViewSchema,
  ) {
    const name = (this.name = schema.name);
    this.ids = new RowIds(schema);
    this.format = new DocumentFormat(schema.columns);
    this.failedKey = keys.failed(name);
    this.seenKey = keys.seen(name);
    this.changesKey = keys.changes(name);
    this.indexes = [[], ...schema.filters].flatMap((filter) =>
      [undefined, ...schema.sorts].map((sort) => ({ key: keys.index(name, filter, sort), filter, sort })),
    );
    for (const columnName of [...schema.primaryKey, ...schema.filters.flat(), ...schema.sorts]) {
      const column = columnOf(schema, columnName);
      this.#columns.set(columnName, {
        place: schema.columns.indexOf(column),
        encode: orderEncoderFor(column.type),
        canonical: (text) => canonicalText(column.type, text),
      });
    }
  }

  get primaryIndex(): string {
    return this.indexes[0]!.key;
  }

  keyOf(id: string): string {
    return this.ids.prefix + id;
  }

  /** The row's member of the primary index. `parts` is its primary key, as canonical text. */
  primaryMember(parts: readonly string[], id: string): string {
    return this.schema.primaryKey.reduce((member, name, i) => member + this.#order(name, parts[i]!), '') + id;
  }

  /** What every member of an index starts with whose filter columns hold `values`. */
  filterPrefix(filter: readonly string[], values: (column: string) => string | null): string {
    let prefix = '';
    for (const name of filter) {
      const order = this.#order(name, values(name));
      prefix += order.length > LONGEST_PLAIN_FILTER_VALUE ? `#${hash('sha256', order, 'base64url')}\0` : order;
    }
    return prefix;
  }

  /** The row's member of each index; `undefined` for a document that this view did not write. */
  members(id: string, document: string): string[] | undefined {
    const fields = this.format.split(document);
    if (!fields || fields.includes(undefined)) return undefined;
    const valueOf = (name: string): string | null => {
      const { place, canonical } = this.#columns.get(name)!;
      const text = fieldText(fields[place]!);
      return text === null ? null : canonical(text);
    };
    try {
      const primary = this.primaryMember(this.schema.primaryKey.map(valueOf) as string[], id);
      const tails = [primary, ...this.schema.sorts.map((sort) => this.#order(sort, valueOf(sort)) + primary)];
      const members = tails.slice();
      for (const filter of this.schema.filters) {
        const prefix = this.filterPrefix(filter, valueOf);
        for (const tail of tails) members.push(prefix + tail);
      }
      return members;
    } catch (error) {
      if (error instanceof SyntaxError) return undefined;
      throw error;
    }
  }

  #order(column: string, canonical: string | null): string {
    return `${canonical === null ? NULL_ORDER : this.#columns.get(column)!.encode(canonical)}\0`;
  }
}
