import { setTimeout as sleep } from 'node:timers/promises';
import type { System } from '../harness/system.ts';
import type { Dice } from './dice.ts';

export const WRITERS = [0, 1, 2, 3];
const ROWS_PER_WRITER = 12;
/** Makes a body long enough to be stored out of line, so that a change that leaves it alone does not carry it. */
const REPEATS = 300;

export const SCHEMA = `
  CREATE TABLE counters (id int PRIMARY KEY, writer int NOT NULL, version int NOT NULL);
  CREATE TABLE items (id int PRIMARY KEY, writer int NOT NULL, version int NOT NULL, shelf text NOT NULL, body text);
  ALTER TABLE items ALTER body SET STORAGE EXTERNAL;
  INSERT INTO counters SELECT n, n, 0 FROM unnest(ARRAY[${WRITERS}]) n`;

export const VIEWS = {
  counters: { table: 'counters', filters: ['writer'], sorts: ['version'] },
  items: { table: 'items', filters: ['writer'], sorts: ['version'] },
  top_items: { table: 'items', where: { shelf: 'top' }, filters: ['writer'], sorts: ['version'] },
};
export type ViewName = keyof typeof VIEWS;

export interface Row {
  id: number;
  writer: number;
  version: number;
  shelf?: string;
  body?: string;
}

/** A document with its body cut down to what is repeated in it, as `Writer` remembers it. */
export function abridge(row: Row): Row {
  const unit = row.body?.slice(0, row.body.length / REPEATS);
  return unit?.repeat(REPEATS) === row.body && unit ? { ...row, body: unit } : row;
}

/** The only writer of its rows, one transaction after another, so it knows every state that they have ever been in. */
export class Writer {
  /** The latest transaction known to be committed, and a position that covers it. */
  acknowledged = { version: 0, position: '0/0' };
  /** Its items after each transaction. The last may not be committed yet. */
  readonly #history: Row[][] = [[]];
  readonly #itemIds: number[];

  constructor(
    readonly id: number,
    private readonly dice: Dice,
  ) {
    // Interleaved with the other writers' keys, so that each chunk of a resync has rows of them all.
    this.#itemIds = Array.from({ length: ROWS_PER_WRITER }, (_, i) => i * WRITERS.length + id);
  }

  get latestVersion() {
    return this.#history.length - 1;
  }

  idsIn(view: ViewName) {
    return view === 'counters' ? [this.id] : this.#itemIds;
  }

  /** In key order. */
  rowsAt(view: ViewName, version: number): Row[] {
    if (view === 'counters') return [{ id: this.id, writer: this.id, version }];
    return this.#history[version].filter(({ shelf }) => view === 'items' || shelf === 'top');
  }

  async run(system: System, signal: AbortSignal) {
    while (!signal.aborted) {
      const sql = this.#nextTransaction();
      for (;;) {
        try {
          await system.sql(sql);
          this.acknowledged = { version: this.latestVersion, position: await system.position() };
          break;
        } catch (error) {
          // Classes 23 and 42 are mistakes in the SQL. The others come from a server that is down.
          if (/^(23|42)/.test(error.code)) throw error;
          if (signal.aborted) return;
          await sleep(50);
        }
      }
      await sleep(this.dice.below(60));
    }
  }

  /** Safe to repeat, since a crash leaves it unknown whether it was committed. */
  #nextTransaction() {
    const version = this.#history.length;
    const rows = new Map(this.#history.at(-1).map((row) => [row.id, row]));
    const statements = Array.from({ length: 2 + this.dice.below(4) }, () => this.#change(rows, version));
    this.#history.push([...rows.values()].sort((a, b) => a.id - b.id));
    return `DO $$ BEGIN
      UPDATE counters SET version = ${version} WHERE id = ${this.id} AND version = ${version - 1};
      IF FOUND THEN ${statements.join('; ')}; END IF;
    END $$`;
  }

  #change(rows: Map<number, Row>, version: number) {
    const { dice } = this;
    const id = dice.pick(this.#itemIds);
    const before = rows.get(id);
    const action = before ? dice.pick(['touch', 'touch', 'touch', 'move', 'move', 'rewrite', 'delete']) : 'rewrite';
    const shelf = before && dice.below(20) > 0 ? before.shelf : dice.pick(['top', 'low']);
    rows.delete(id);
    if (action === 'delete') return `DELETE FROM items WHERE id = ${id}`;
    if (action === 'rewrite') {
      const body = `${id}@${version}`.padEnd(10);
      rows.set(id, { id, writer: this.id, version, shelf, body });
      return `INSERT INTO items VALUES (${id}, ${this.id}, ${version}, '${shelf}', repeat('${body}', ${REPEATS}))
        ON CONFLICT (id) DO UPDATE SET version = excluded.version, shelf = excluded.shelf, body = excluded.body`;
    }
    const to = action === 'move' ? dice.pick(this.#itemIds.filter((free) => !rows.has(free))) : id;
    rows.set(to, { ...before, id: to, version, shelf });
    return `UPDATE items SET id = ${to}, version = ${version}, shelf = '${shelf}' WHERE id = ${id}`;
  }
}
