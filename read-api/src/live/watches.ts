import { type Position, positionAt } from '@readside/core';
import { type Page, type ViewLayout, idOfMember } from '@readside/read-model';
import { pageMembers, readPage, rowFailed } from '../answers.ts';
import { type ListRequest, type Parameters, parseRowKey } from '../request.ts';
import type { ViewReader } from '../view-reader.ts';
import { formatEvent } from './event-stream.ts';
import { type RowEvent, orderKey, spelledKey } from './row-event.ts';

/** A snapshot, and how to keep it current. */
export interface Watch {
  snapshot: string;
  position: Position;
  layout: ViewLayout;
  /** The events for rows that changed after the snapshot, or `restart` if it takes a new one. */
  follow(changes: ReadonlyMap<string, RowEvent>, failedRows: number): string[] | 'restart';
}

/** Asks for no position in particular, but refuses a stale answer, as every positioned read does. */
export const ANY_POSITION = positionAt(0n);

/** A list with no end grows with its view. Here it is cut back to its limit, by a new snapshot. */
const MAX_ROWS_FOLLOWED = 10_000;

export async function watchRow(reader: ViewReader, segments: readonly string[], minimum: Position): Promise<Watch> {
  const { value, position, layout } = await reader.read(minimum, (current) =>
    reader.lookUp(current, parseRowKey(current, segments)),
  );
  if (value === 'unknown') throw rowFailed();
  const { id } = parseRowKey(layout, segments);
  let present = value !== 'absent';

  function follow(changes: ReadonlyMap<string, RowEvent>): string[] | 'restart' {
    const change = changes.get(id);
    if (!change || (change.row === 'absent' && !present)) return [];
    if (change.row === 'unknown') return 'restart';
    present = change.row !== 'absent';
    return [present ? change.upsert(0).event : change.delete()];
  }
  return { snapshot: formatEvent('snapshot', value === 'absent' ? 'null' : value.document), position, layout, follow };
}

/**
 * Follows the stretch of the order that the snapshot's page covers: from its cursor, or the start, to its last row, or
 * without end if it is the last page. So live pages that follow one another never overlap and never leave a gap.
 */
export async function watchList(reader: ViewReader, parameters: Parameters, minimum: Position): Promise<Watch> {
  const { reading, list } = await readPage(reader, parameters, minimum);
  const { value: page, position, layout } = reading;
  const ordering = JSON.stringify({
    key: layout.schema.primaryKey,
    descending: list.query.descending,
    order: page.places.map(orderKey),
  });
  const snapshot = formatEvent('snapshot', `{${pageMembers(list, page)},${ordering.slice(1)}`);
  return { snapshot, position, layout, follow: followList(layout, list, page) };
}

/** Apart from `watchList`, so that what it returns does not keep the page's documents alive. */
function followList(
  layout: ViewLayout,
  list: ListRequest,
  { places, documents, next, missing, gone }: Page,
): Watch['follow'] {
  const { filters, sort, descending, after } = list.query;
  const indexOf = (filter: readonly string[]): number =>
    layout.indexes.findIndex((index) => index.sort === sort && index.filter.join('\0') === filter.join('\0'));
  const orderIndex = indexOf([]);
  const conditions = list.filters.map((filter) => ({
    index: indexOf(filter),
    prefix: layout.filterPrefix(filter, (column) => filters.get(column) ?? null),
  }));
  const [start, end] = [after, next].map((place) => place && orderKey(place));
  const precedes = (a: string, b: string): boolean => (descending ? a > b : a < b);
  const shown = new Map<string, string | undefined>();
  for (const [i, place] of places.entries()) shown.set(idOfMember(place), spelledKey(layout, documents[i]!));

  function belongs(change: RowEvent): boolean {
    if (!conditions.every(({ index, prefix }) => change.member(index)?.startsWith(prefix))) return false;
    const { order } = change.upsert(orderIndex);
    return (!start || precedes(start, order)) && (!end || !precedes(end, order));
  }

  return (changes, failedRows) => {
    const events: string[] = [];
    for (const change of changes.values()) {
      const spelling = shown.get(change.id);
      if (belongs(change)) {
        if (spelling !== undefined && spelling !== change.spelledKey()) events.push(change.delete(spelling));
        shown.set(change.id, change.spelledKey());
        events.push(change.upsert(orderIndex).event);
      } else if (shown.delete(change.id)) events.push(change.delete(spelling));
    }
    if (failedRows + gone !== missing) events.push(formatEvent('missing', String((missing = failedRows + gone))));
    return shown.size > MAX_ROWS_FOLLOWED ? 'restart' : events;
  };
}
