import { isDeepStrictEqual } from 'node:util';
import type { Chunk, Logger, LossReason, Manifest, ViewSchema } from '@readside/core';
import type { Run, ViewRecord } from '@readside/read-model';
import type { Draft, Store } from './store.ts';

/** Changes to a view that is neither whole nor being read are dropped: the resync that must follow covers them. */
export function takesChanges(record: ViewRecord | undefined): record is ViewRecord & { schema: ViewSchema } {
  return record?.schema !== undefined && (record.status === 'ready' || record.run !== undefined);
}

/** Every transition of a view's record. */
export class ViewLifecycle {
  constructor(
    private readonly store: Store,
    private readonly log: Logger,
  ) {}

  /** The view stops being served, and a resync under way no longer counts. */
  invalidate(draft: Draft, view: string, reason: LossReason): void {
    const { status } = draft.state.views.get(view)!;
    if (status !== 'stopped')
      draft.updateView(view, { status: status === 'ready' ? 'healing' : status, reason, run: undefined });
  }

  /** `reason` is why a view that Redis does not know has to be loaded. */
  followManifest(draft: Draft, manifest: Manifest, reason: string): void {
    for (const [view, record] of draft.state.views)
      if (!Object.hasOwn(manifest, view)) this.#remove(draft, view, record);
    for (const [view, wanted] of Object.entries(manifest)) {
      const record = draft.state.views.get(view) ?? { status: 'loading', reason, largestDocument: 0 };
      if ('stopped' in wanted) {
        draft.setView(view, {
          ...record,
          status: 'stopped',
          reason: wanted.stopped,
          version: undefined,
          run: undefined,
        });
      } else if (wanted.version !== record.version) {
        draft.setView(view, { ...record, ...wanted, status: record.status === 'stopped' ? 'loading' : record.status });
        if (record.version !== undefined || record.status === 'stopped') this.invalidate(draft, view, 'schema_changed');
      }
    }
  }

  async openRun(draft: Draft, { view, run, version, schema }: Chunk & { kind: 'open' }): Promise<void> {
    const record = draft.state.views.get(view);
    if (record?.version !== version) return;
    const reshaped = !isDeepStrictEqual(record.schema, schema);
    if (reshaped && record.schema) this.#discardShape(draft, record.schema, schema);
    if (reshaped || record.status !== 'ready') this.store.clearFailed(draft, view);
    draft.batch.removeKey(this.store.keys.seen(view));
    draft.updateView(view, {
      schema,
      status: reshaped ? 'loading' : record.status,
      tampered: undefined,
      run: { id: run, chunks: 0, phase: 'reading', marking: !(await this.store.rows(schema).isKnownEmpty()) },
    });
  }

  /**
   * Keys that were skipped end the run. Numbers cannot tell: a relay that was killed before it saved its cursor sends
   * a chunk again, perhaps a longer one, and a replay passes over a lost chunk without a gap.
   */
  countChunk(draft: Draft, { view, run: id, number, from, to, last }: Chunk & { kind: 'range' }): void {
    const run = draft.state.views.get(view)?.run;
    if (run?.id !== id || run.phase !== 'reading') return;
    const next: Run = { ...run, chunks: number, covered: [from, to], phase: last ? 'sweeping' : 'reading' };
    draft.updateView(view, { run: from === '' || run.covered?.includes(from) ? next : undefined });
  }

  completeRun(draft: Draft, view: string): void {
    const { run, schema } = draft.state.views.get(view)!;
    draft.batch.logReset(this.store.rows(schema!).layout);
    draft.batch.removeKey(this.store.keys.seen(view));
    draft.updateView(view, { status: 'ready', reason: undefined, run: undefined, lastRun: run!.id });
    draft.effects.push(() => this.log.info({ view }, 'resync complete'));
  }

  #remove(draft: Draft, view: string, { schema }: ViewRecord): void {
    if (schema) this.#discardShape(draft, schema, undefined);
    this.store.clearFailed(draft, view);
    draft.batch.removeKey(this.store.keys.seen(view));
    draft.batch.removeKey(this.store.keys.changes(view));
    draft.setView(view, undefined);
    draft.effects.push(() => this.log.info({ view }, 'removing a view that is no longer configured'));
  }

  /** Indexes go at once. Rows are overwritten in place, or left to the sweeper if their keys are no longer the view's. */
  #discardShape(draft: Draft, old: ViewSchema, next: ViewSchema | undefined): void {
    const { layout } = this.store.rows(old);
    for (const { key } of layout.indexes) draft.batch.removeKey(key);
    const sameKeys =
      next?.key === old.key && isDeepStrictEqual(this.store.rows(next).layout.ids.primaryKey, layout.ids.primaryKey);
    if (!sameKeys) draft.update({ retired: [...draft.state.retired, old] });
  }
}
