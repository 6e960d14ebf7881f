import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import type { RoleName } from '@readside/core';
import { ResyncRequests } from '@readside/postgres';
import { eventually } from '../harness/eventually.ts';
import { System } from '../harness/system.ts';
import { Dice } from './dice.ts';
import { type Fault, faultsOf, takeBurst } from './faults.ts';
import { Readers, VIEW_NAMES } from './readers.ts';
import { type Rig, type Setup, openRig } from './rig.ts';
import { VIEWS, WRITERS, Writer, abridge } from './writer.ts';

/** The reasons for which the projector distrusts every view. */
const LOSSES = ['no_position', 'gap', 'source_changed', 'history_changed', 'interrupted_write'];

/** Call at the top of a file. Returns a function that runs one trial, whose servers are stopped after the test. */
export function useTrials() {
  const systems: System[] = [];
  afterEach(() => Promise.all(systems.splice(0).map((system) => system.close())));
  return async (setup: Setup, seed: unknown, choose: (faults: Fault[], dice: Dice) => Fault[]) => {
    systems.push(new System());
    const rig = await openRig(systems.at(-1), setup);
    const dice = new Dice(seed);
    return runTrial(rig, choose(faultsOf(rig), dice), dice);
  };
}

/** The seed fixes the faults, their timing and what is written. How they interleave is up to the machine. */
async function runTrial(rig: Rig, faults: Fault[], dice: Dice) {
  const { system } = rig;
  const fork = () => new Dice(dice.below(2 ** 32));
  const writers = WRITERS.map((id) => new Writer(id, fork()));
  const readers = new Readers(writers);
  const stop = new AbortController();
  const load = [
    ...writers.map((writer) => writer.run(system, stop.signal)),
    ...[false, false, true, true].map((positioned) => readers.run(system, fork(), stop.signal, positioned)),
  ].map((task) => task.catch((error) => stop.abort(error)));

  /** No fault follows until the pipeline has shown itself to work, so that refusing every read cannot pass. */
  const recovered = async () => {
    const hasNews = readers.awaitingNews();
    await eventually(() => stop.signal.aborted || hasNews(), { timeoutMs: 90_000 }).catch(async () => {
      throw new Error(`The pipeline did not recover: ${inspect(await whereItStands(system), { depth: 3 })}`);
    });
    stop.signal.throwIfAborted();
  };
  const lossesNoticed = () => system.logs('cache-projector').filter((line) => line.now && LOSSES.includes(line.reason));
  const firstLoads = lossesNoticed().length;
  const struck: Record<string, number> = {};
  const journal: string[] = [];
  let slowestRecoveryMs = 0;
  try {
    await recovered();
    if (rig.persistence === 'snapshot') await system.redis.save();
    while (faults.length > 0) {
      const burst = takeBurst(faults, dice);
      journal.push(`${new Date().toISOString()} ${burst.map(({ kind, target }) => `${kind} (${target})`).join(', ')}`);
      await strike(rig, burst, fork);
      const undoneAtMs = Date.now();
      await recovered();
      slowestRecoveryMs = Math.max(slowestRecoveryMs, Date.now() - undoneAtMs);
      for (const { kind } of burst) struck[kind] = (struck[kind] ?? 0) + 1;
    }
  } catch (error) {
    // At once, since a soak goes on with its other trials for a long time before Jest reports.
    process.stderr.write(`${[...journal.slice(-5), new Date().toISOString()].join('\n')} ${inspect(error)}\n`);
    throw error;
  } finally {
    stop.abort();
    await Promise.all(load);
  }
  if (stop.signal.reason.name !== 'AbortError') throw stop.signal.reason;

  await expectRedisToEqualPostgres(system, writers);
  const losses = lossesNoticed().slice(firstLoads);
  // A resync would cover up a change that the pipeline itself dropped.
  if (rig.persistence === 'log') expect(losses).toEqual([]);
  const transactions = writers.reduce((sum, writer) => sum + writer.acknowledged.version, 0);
  return { struck, transactions, ...readers.counts, losses: losses.length, slowestRecoveryMs };
}

/** Some bursts meet a resync of a healthy view, and some a snapshot that is taken in their midst. */
async function strike({ system, persistence }: Rig, burst: Fault[], fork: () => Dice) {
  const dice = fork();
  if (dice.below(4) === 0)
    await new ResyncRequests(system.pool, 'readside').request(dice.pick(VIEW_NAMES), 'requested');
  const saving = persistence === 'snapshot' && burst.length > 1 && dice.below(2) === 0;
  const actions = [...burst.map((fault) => fault.strike), ...(saving ? [() => system.redis.save()] : [])];
  await Promise.all(actions.map((action) => sleep(dice.below(600), fork()).then(action)));
}

async function expectRedisToEqualPostgres(system: System, writers: Writer[]) {
  await system.caughtUp();
  for (const view of VIEW_NAMES) {
    const { table, where } = VIEWS[view];
    const rows = await system.sql(`SELECT * FROM ${table} WHERE ${where ? "shelf = 'top'" : true} ORDER BY id`);
    // A row that has just entered a view waits, as a failed event, for its body to be read.
    await eventually(async () => expect((await system.readApi.get(`/${view}`)).body.missing).toBeUndefined());

    const keys = await system.redis.keys(`${view}:*`);
    const stored = await Promise.all(keys.map(async (key) => [key, await system.redis.get(key)]));
    expect(Object.fromEntries(stored)).toEqual(
      Object.fromEntries(rows.map((row) => [`${view}:${row.id}`, JSON.stringify(row)])),
    );
    for (const writer of [undefined, ...writers]) {
      const own = rows.filter((row) => !writer || row.writer === writer.id);
      if (writer) expect(own.map(abridge)).toEqual(writer.rowsAt(view, writer.latestVersion));
      for (const sort of ['id', 'version']) {
        const { body } = await system.readApi.get(`/${view}?sort=${sort}${writer ? `&writer=${writer.id}` : ''}`);
        expect(body).toEqual({ items: own.toSorted((a, b) => a[sort] - b[sort]), next: null, total: own.length });
      }
    }
  }
}

async function whereItStands(system: System) {
  const health = async (role: RoleName) => (await system.role(role).admin.get('/readyz')).text;
  const settled = (facts: Promise<unknown>) => Promise.race([facts.catch(String), sleep(5_000, 'no answer')]);
  return {
    wal: await settled(system.position()),
    sender: await settled(system.sql('SELECT state, sent_lsn, flush_lsn FROM pg_stat_replication')),
    relay: await settled(health('cdc-relay')),
    projector: await settled(health('cache-projector')),
    head: await settled(system.redis.hget('readside:_state', 'head')),
  };
}
