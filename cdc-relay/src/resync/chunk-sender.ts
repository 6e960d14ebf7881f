import { type Chunk, type Position, abortable } from '@readside/core';
import { type Queryable, type Selection, inTransaction, queryRow, readRows } from '@readside/postgres';
import type { ServedView, ViewSet } from '../catalog/catalog.ts';
import { type RowState, characters } from './chunk-window.ts';
import { type MarkerContent, type Watermarks, emitMarker } from './watermarks.ts';

/** What a resync needs of the running stream. */
export interface StreamAccess {
  source: string;
  watermarks: Watermarks;
  maxDocumentBytes: number;
  chunkBytes: number;
  views(): ViewSet;
  /** Resolves once the broker holds everything up to `position`. */
  stored(position: Position, signal: AbortSignal): Promise<void>;
}

export interface SentChunk {
  lsn: bigint;
  /** The ids that the chunk speaks for. */
  ids: Set<string>;
  /** Postgres's text for the key of its last row. */
  lastKey: string[] | undefined;
  /** Rows were selected that did not fit. */
  cutShort: boolean;
  last: boolean;
  /** Resolves once the broker holds the chunk. */
  stored(): Promise<void>;
}

/** Selects rows and puts them in the chain at the place of a marker. */
export class ChunkSender {
  #pastEarlierCommits = false;

  constructor(
    private readonly db: Queryable,
    private readonly stream: StreamAccess,
    private readonly signal: AbortSignal,
  ) {}

  /** Announces a run. Resolves with `undefined`, as `send` does, when the attempt must be made again. */
  async open(served: ServedView, run: string): Promise<bigint | undefined> {
    const { view, version } = served;
    const chunk: Chunk = { kind: 'open', view: view.name, run, version, schema: view.schema };
    const position = await this.#place(served, () => ({ chunk, changes: [] }));
    if (position) await this.stream.stored(position, this.signal);
    return position?.lsn;
  }

  async send(
    served: ServedView,
    selection: Selection,
    describe: (lastKey: string[] | undefined, last: boolean) => Chunk,
    beforePlacing?: () => Promise<void>,
  ): Promise<SentChunk | undefined> {
    await this.#awaitEarlierCommits();
    const { view } = served;
    const { watermarks, maxDocumentBytes, chunkBytes } = this.stream;
    const labelBytes = view.columns.reduce((sum, { name }) => sum + name.length + 8, 40);
    const window = watermarks.openWindow(view);
    const rows = new Map<string, RowState>();
    let bytes = 0;
    let cutShort = false;
    let lastKey: string[] | undefined;
    const snapshot = await readRows(this.db, view, selection, (values) => {
      if (cutShort) return;
      const size = characters(values);
      const tooLarge = size > maxDocumentBytes && view.render(values, maxDocumentBytes) === undefined;
      bytes += labelBytes + (tooLarge ? 0 : size);
      cutShort = bytes > chunkBytes && rows.size > 0;
      if (cutShort) return;
      rows.set(view.idOf(values)!, tooLarge ? (view.admits(values) ? 'too_large' : 'absent') : values);
      lastKey = view.keyOf(values);
    });
    const byId = 'ids' in selection;
    if (byId && !cutShort) for (const id of selection.ids) if (!rows.has(id)) rows.set(id, 'absent');
    window.selected(snapshot, rows);
    await beforePlacing?.();
    if (window.spoiled) return undefined;

    const last = !byId && !cutShort && rows.size < selection.limit;
    const position = await this.#place(served, () =>
      window.spoiled ? undefined : { chunk: describe(lastKey, last), changes: window.changes(maxDocumentBytes, byId) },
    );
    const ids = new Set(rows.keys());
    // pg's callback is allocated as old, so it would carry every row through to a full collection.
    rows.clear();
    if (!position) return undefined;
    return { lsn: position.lsn, ids, lastKey, cutShort, last, stored: () => this.stream.stored(position, this.signal) };
  }

  #place({ view, version }: ServedView, content: MarkerContent): Promise<Position | undefined> {
    const placed = this.stream.watermarks.place(
      (token) => emitMarker(this.db, token),
      (views) => (views.served.get(view.name)?.version === version ? content(views) : undefined),
    );
    return abortable(placed, this.signal);
  }

  /**
   * A commit that an earlier relay streamed may still be invisible, waiting for a synchronous standby, and we never
   * saw its id. Standbys answer in WAL order, so once a commit of ours has its answer, that one has too.
   */
  async #awaitEarlierCommits(): Promise<void> {
    if (this.#pastEarlierCommits) return;
    const sql = "SELECT current_setting('synchronous_standby_names') <> '' AS synchronous";
    if ((await queryRow<{ synchronous: boolean }>(this.db, sql)).synchronous) {
      await inTransaction(this.db, () => emitMarker(this.db), 'BEGIN; SET LOCAL synchronous_commit = remote_apply');
    }
    this.#pastEarlierCommits = true;
  }
}
