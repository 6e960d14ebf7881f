import { decodeMessage } from '@readside/core';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { type RedisServer, startRedis } from '../harness/servers.ts';
import { IDS } from './invariants.ts';
import { histories } from './steps.ts';
import { ROOMY, type Step, World } from './world.ts';

jest.mock('../../postgres/src/row-reader.ts', () => ({
  readRows: (db, _view, selection, onRow) => db.readRows(selection, onRow),
}));
// Jest's fake timers do not reach node:timers/promises.
jest.mock('../../core/src/waiting.ts', () => {
  const waiting = jest.requireActual('../../core/src/waiting.ts');
  const sleep = (ms, signal) => {
    const elapsed = new Promise((resolve) => setTimeout(resolve, ms));
    return signal ? waiting.abortable(elapsed, signal) : elapsed;
  };
  return { ...waiting, sleep };
});

const numRuns = Number(process.env.MODEL_RUNS ?? 20);
const seed = Number(process.env.MODEL_SEED ?? 1);
jest.setTimeout(120_000 + numRuns * 5_000);

let server: RedisServer;
let redis: Redis;
beforeAll(async () => {
  server = await startRedis();
  redis = new Redis(server.url);
  await redis.ping();
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  jest.spyOn(Math, 'random').mockReturnValue(0.5);
});
afterAll(async () => {
  jest.useRealTimers();
  redis?.disconnect();
  await server?.stop();
});

const upsert = (id: number, kind = 'a') => ({ op: 'upsert', id, kind });
const LOADED: Step[] = [['write', IDS.slice(0, 6).map((id) => upsert(id))], ['settle']];

async function play(story: (world: World) => Promise<unknown>) {
  await redis.flushall();
  const world = new World(redis);
  try {
    await world.run(LOADED);
    await story(world);
    await world.finish();
    return world.seen;
  } finally {
    world.close();
  }
}

test.each([
  ['faults that lose nothing leave every view exact, and cause no resync', false],
  ['losses are noticed before a wrong row is served, and healed', true],
])('%s', async (_, withLosses) => {
  const total = { ready: 0, split: 0, withheld: 0, resyncing: 0, epochs: 0 };
  const property = fc.asyncProperty(histories(withLosses), async (steps) => {
    for (const [name, count] of Object.entries(await play((world) => world.run(steps)))) total[name] += count;
  });
  await fc.assert(property, { seed, numRuns, includeErrorInReport: true, endOnFailure: !process.env.MODEL_SHRINK });

  // The histories did reach the states that matter.
  for (const name of ['ready', 'split', 'withheld', 'resyncing']) expect(total[name]).toBeGreaterThan(numRuns);
  if (withLosses) expect(total.epochs).toBeGreaterThan(numRuns * 1.5);
  else expect(total.epochs).toBe(numRuns);
});

describe('histories too rare to leave to chance', () => {
  /** Lets the resync go on, and no further, until the broker holds a chunk of this kind. Nothing is delivered. */
  async function untilQueued(world: World, kind: string) {
    const last = () => world.broker.queue.flatMap((body) => decodeMessage(body).entries).at(-1);
    while (last()?.chunk?.kind !== kind) await world.run([['stepResync'], ['stream'], ['accept']]);
  }

  test('a chunk is sent again with more rows, then lost, and a replay hides the gap', () =>
    play(async (world) => {
      await world.requestResync('all');
      await untilQueued(world, 'range');
      await world.run([['deliver'], ['restartRelay', { ...ROOMY, chunkRows: 5 }], ['stream'], ['accept'], ['deliver']]);
      await untilQueued(world, 'range');
      await world.run([['stepResync'], ['lose', 0], ['restartRelay', ROOMY]]);
    }));

  test('a marker is written although its query fails, and is streamed while the next query runs', () =>
    play(async (world) => {
      await world.requestResync('all');
      await untilQueued(world, 'open');
      await world.run([
        ['stepResync', 4],
        ['write', [upsert(0, 'b')]],
      ]);
      const markers = world.database.wal.length;
      while (world.database.wal.length === markers) await world.stepResync();
      await world.run([['cutResync'], ['stepResync', 2], ['stream']]);
    }));

  test('a row fails in the same message that opens the next run of a healing view', () =>
    play(async (world) => {
      await world.run([['flushRedis'], ['probe'], ['flow']]);
      await untilQueued(world, 'range');
      await world.run([['deliver'], ['write', [{ op: 'update', id: 5, to: 5, kind: 'a' }]], ['requestResync', 'all']]);
      await untilQueued(world, 'open');
    }));

  test('a session that brought only duplicates is delivered again later', () =>
    play((world) =>
      world.run([
        ...[['restartRelay', ROOMY], ['accept'], ['restartRelay', ROOMY]],
        ...[['write', [upsert(0)]], ['flow'], ['redeliver', 6], ['deliver']],
      ]),
    ));

  test('Redis goes back to before a sweep, and the connection stays', () =>
    play(async (world) => {
      await world.run([['write', [{ op: 'delete', id: 0 }]], ['replaceSlot', { ...ROOMY, chunkRows: 8 }], ['flow']]);
      await untilQueued(world, 'range');
      await world.run([['deliver'], ['saveRedis'], ['sweep'], ['rollBackRedis', false], ['heal']]);
    }));
});
