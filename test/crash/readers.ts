import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { System } from '../harness/system.ts';
import type { Dice } from './dice.ts';
import { type Row, VIEWS, type ViewName, type Writer, abridge } from './writer.ts';

export const VIEW_NAMES = Object.keys(VIEWS) as ViewName[];

/**
 * Holds every answer to one rule: it is a state that the writer's rows were in between two transactions, and no older
 * than any that was answered, in any view, before the request went out, nor than the position that it asked for.
 * A read that goes back in time, half a transaction, a false 404 and a stale positioned read each break it.
 */
export class Readers {
  readonly counts = { answered: 0, positioned: 0, notFound: 0, unavailable: 0 };
  /** By writer: the latest transaction that any answer has shown. */
  readonly #shown = new Map<Writer, number>();
  /** The same, for each view by itself. */
  readonly #covered = new Map<ViewName, Map<Writer, number>>(VIEW_NAMES.map((view) => [view, new Map()]));

  constructor(private readonly writers: Writer[]) {}

  /** Returns a test of whether every view has since shown a new transaction of every writer, and positions work. */
  awaitingNews() {
    const marks = this.writers.map((writer) => [writer, writer.latestVersion] as const);
    const { positioned } = this.counts;
    return () =>
      this.counts.positioned >= positioned + 3 &&
      [...this.#covered.values()].every((covered) => marks.every(([writer, mark]) => covered.get(writer) > mark));
  }

  async run(system: System, dice: Dice, signal: AbortSignal, positioned: boolean) {
    while (!signal.aborted) {
      const answered = await this.#read(system, dice.pick(this.writers), dice.pick(VIEW_NAMES), dice, positioned);
      await sleep(answered ? 2 : 20);
    }
  }

  async #read(system: System, writer: Writer, view: ViewName, dice: Dice, positioned: boolean) {
    const id = dice.below(2) === 0 ? dice.pick(writer.idsIn(view)) : undefined;
    const sort = dice.pick(['id', 'version']);
    const path = id === undefined ? `/${view}?writer=${writer.id}&sort=${sort}` : `/${view}/${id}`;
    const { acknowledged } = writer;
    const shown = this.#shown.get(writer) ?? 0;
    const oldest = positioned ? Math.max(shown, acknowledged.version) : shown;
    const answer = await (positioned ? system.readApi.getAt(path, acknowledged.position) : system.readApi.get(path));
    if (answer.status === 503) {
      this.counts.unavailable++;
      return false;
    }
    assert([200, 404].includes(answer.status), `GET ${path} answered ${answer.status} ${answer.text}`);

    const found: Row[] = answer.status === 404 ? [] : (answer.body.items ?? [answer.body]).map(abridge);
    const isState = (version: number) => {
      const rows = writer.rowsAt(view, version).filter((row) => id === undefined || row.id === id);
      rows.sort((a, b) => a[sort] - b[sort]);
      // A list may lack as many rows as it says.
      const listed = answer.body.missing ? rows.filter((row) => found.some((other) => other.id === row.id)) : rows;
      return (
        rows.length - listed.length <= (answer.body.missing ?? 0) && JSON.stringify(listed) === JSON.stringify(found)
      );
    };
    let version = oldest;
    while (version <= writer.latestVersion && !isState(version)) version++;
    if (version > writer.latestVersion) {
      for (version = oldest; version >= 0 && !isState(version);) version--;
      const what = version < 0 ? 'no state between two transactions' : `the state after transaction ${version}`;
      const asked = positioned ? `, and the position asked for covers ${acknowledged.version}` : '';
      assert.fail(
        `GET ${path} answered ${answer.status} at ${answer.position} with ${what}; ${shown} had been shown${asked}: ` +
          JSON.stringify(found),
      );
    }

    for (const latest of [this.#shown, this.#covered.get(view)]) {
      latest.set(writer, Math.max(version, latest.get(writer) ?? 0));
    }
    this.counts.answered++;
    this.counts.positioned += Number(positioned);
    this.counts.notFound += Number(answer.status === 404);
    return true;
  }
}
