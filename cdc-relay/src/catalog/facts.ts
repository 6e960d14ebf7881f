import { digest } from '@readside/core';
import type { Leaf, TableView } from '@readside/postgres';

/** What is remembered of a view's table, to tell later whether rows can have changed without passing the stream. */
export interface Facts {
  definition: string;
  /** Everything that decides what a document looks like, and whether its table is decoded. Empty while stopped. */
  shape: string;
  columnRevisions: string;
  leaves: Record<string, Pick<Leaf, 'file' | 'revision'>>;
}

export function factsOf({ schema, table, columns }: TableView, publicationRevision: string | undefined): Facts {
  const types = columns.map(({ number, typeOid, typeModifier, type }) => [number, typeOid, typeModifier, type]);
  return {
    definition: schema.definition,
    shape: digest([schema, table.oid, types, publicationRevision]),
    columnRevisions: digest(columns.map((column) => column.revision)),
    leaves: Object.fromEntries(table.leaves.map(({ oid, file, revision }) => [oid, { file, revision }])),
  };
}

/**
 * - `changed`: stored rows may be wrong, so the view gets a new version and is not served until it is read again.
 * - `doubtful`: the table was rewritten. That is nearly always `TRUNCATE` or `VACUUM FULL`, which are harmless, but a
 *   spell as an unlogged table looks the same; the view is read again while it serves.
 */
export type Verdict = 'same' | 'doubtful' | 'changed';

/** `streamedFromBirth` says of a new partition's oid that none of its rows can have been missed. */
export function judge(before: Facts, now: Facts, streamedFromBirth: (oid: string) => boolean): Verdict {
  if (before.shape !== now.shape) return 'changed';
  const known = Object.entries(before.leaves);
  if (known.some(([oid, leaf]) => now.leaves[oid]?.revision !== leaf.revision)) return 'changed';
  if (Object.keys(now.leaves).some((oid) => !before.leaves[oid] && !streamedFromBirth(oid))) return 'changed';
  if (known.every(([oid, leaf]) => now.leaves[oid]?.file === leaf.file)) return 'same';
  // A rewrite together with a touched column is `ALTER COLUMN … TYPE … USING`, even where the type stays the same.
  return before.columnRevisions === now.columnRevisions ? 'doubtful' : 'changed';
}
