import {
  MIXED_CHANGES,
  PIPELINE,
  blogsWith,
  expectInStep,
  expectNothingLost,
  latestResync,
  requestResync,
  resyncCompleted,
} from '../harness/blogs.ts';
import { eventually } from '../harness/eventually.ts';
import { startProxy } from '../harness/proxy.ts';
import { RABBITMQ, startRabbitMq } from '../harness/rabbitmq.ts';
import { describeWith } from '../harness/skip.ts';
import { type System, startSystem } from '../harness/system.ts';

const ROWS = 3_000;

async function stateOf(process) {
  return (await process.admin.get('/readyz')).body.roles[process.roles[0]].state;
}

/** Brings `role` up to two processes, and waits until one is active and the other stands by. */
async function pair(system: System, role) {
  while (system.instances(role).length < 2) await system.start(role);
  return eventually(async () => {
    const processes = system.instances(role);
    const states = await Promise.all(processes.map(stateOf));
    expect(states.toSorted()).toEqual(['active', 'standby']);
    return { active: processes[states.indexOf('active')], standby: processes[states.indexOf('standby')] };
  });
}

/** Rewrites the same few rows throughout `work`, so that whatever a replaced process still holds is out of date. */
async function underWrites(system: System, work) {
  let writing = true;
  const writer = (async () => {
    while (writing) {
      await system.sql(`${MIXED_CHANGES}; DELETE FROM blogs WHERE blog_id = (SELECT max(blog_id) - 1 FROM blogs);
        UPDATE blogs SET title = md5(title), author = left(md5(title), 1) WHERE blog_id BETWEEN 10 AND 15;
        SELECT pg_sleep(0.05)`);
    }
  })();
  await work().finally(() => (writing = false));
  await writer;
}

/** Call once the writes have ended, since a later write would cover up a stale one. */
async function wake(system: System, frozen) {
  await system.caughtUp();
  frozen.signal('SIGCONT');
  await pair(system, frozen.roles[0]);
  await system.sql('UPDATE blogs SET title = md5(title) WHERE blog_id = 1');
}

const runOf = async (system: System) => JSON.parse(await system.redis.hget('readside:_state', 'view:blog')).run;

function takeovers(role, getSystem: () => System) {
  test.each(['SIGKILL', 'SIGTERM', 'SIGSTOP'])(
    `the standby ${role} takes over after %s, with no resync`,
    async (signal) => {
      const system = getSystem();
      const { active, standby } = await pair(system, role);
      const { run } = await latestResync(system);
      await underWrites(system, async () => {
        await system.caughtUp();
        active.signal(signal);
        await eventually(async () => (await stateOf(standby)) === 'active');
        await system.caughtUp();
      });
      if (signal === 'SIGSTOP') await wake(system, active);
      else expect((await active.exited).status).toBe(signal === 'SIGTERM' ? 0 : null);
      await expectNothingLost(system);
      expect((await latestResync(system)).run).toBe(run);
    },
  );
}

describe('two relays and two projectors on Redis Streams', () => {
  let system: System;
  beforeAll(async () => {
    system = await startSystem({ schema: blogsWith(ROWS), roles: PIPELINE, env: { READSIDE_RESYNC_CHUNK_ROWS: 200 } });
  });
  afterAll(() => system?.close());

  takeovers('cdc-relay', () => system);
  takeovers('cache-projector', () => system);

  /** Rows that only a resync can mend: strays for its sweep, and a wrong one in its last chunk. */
  async function damage(strays: number) {
    await system.redis.eval(`for n = 1, ${strays} do redis.call('SET', 'blogId-' .. (1000000 + n), '{}') end`, 0);
    await system.redis.set(`blogId-${ROWS - 100}`, '{}');
  }

  /** Freezes the active process of `role` in that phase of a resync, trying again whenever it was too quick. */
  function freezeDuring(role, phase, strays) {
    return eventually(
      async () => {
        const { active } = await pair(system, role);
        await damage(strays);
        await requestResync(system);
        const { run: id } = await latestResync(system);
        await eventually(
          async () => {
            const { run, lastRun } = JSON.parse(await system.redis.hget('readside:_state', 'view:blog'));
            return (
              lastRun === id || (run?.id === id && run.chunks > 0 && (run.phase === phase || run.phase === 'sweeping'))
            );
          },
          { intervalMs: 1 },
        );
        active.signal('SIGSTOP');
        if ((await runOf(system))?.phase === phase) return active;
        active.signal('SIGCONT');
        return false;
      },
      { timeoutMs: 90_000 },
    );
  }

  test.each([
    ['cdc-relay', 'reading', 10],
    ['cache-projector', 'reading', 10],
    ['cache-projector', 'sweeping', 20_000],
  ])('a %s that froze while a resync was %s corrupts nothing when it wakes', async (role, phase, strays) => {
    let frozen;
    await underWrites(system, async () => {
      frozen = await freezeDuring(role, phase, strays);
      await resyncCompleted(system);
      // What the frozen one was about to write is now wrong, and the strays that it was about to remove are rows.
      await system.sql(`UPDATE blogs SET title = md5(title);
        INSERT INTO blogs SELECT 1000000 + n, 't', 'c', 'a', now() FROM generate_series(1, ${strays}, 9) n`);
    });
    await wake(system, frozen);
    await expectNothingLost(system);
    await system.sql('DELETE FROM blogs WHERE blog_id > 1000000');
    await system.caughtUp();
  });

  // A long freeze ends in timeouts, which hide the fence. So the lease is cut short, and the write is held on its way.
  test('a write that a replaced projector had under way is refused', async () => {
    await system.stop('cache-projector');
    const network = system.own(await startProxy(system.redisUrl));
    const frozen = await system.start('cache-projector', {
      env: { REDIS_URL: network.url, BROKER_URL: system.redisUrl },
    });
    await eventually(async () => (await stateOf(frozen)) === 'active');
    await pair(system, 'cache-projector');
    await underWrites(system, async () => {
      await system.caughtUp();
      network.stall();
      await eventually(async () => (await system.redis.xlen('readside:_broker:stream')) > 3);
      frozen.signal('SIGSTOP');
      await system.redis.del('readside:_broker:lease');
    });
    await system.caughtUp();
    network.resume();
    await wake(system, frozen);
    await expectNothingLost(system);
  });

  test('a relay that froze inside a transaction does not keep its locks from the next', async () => {
    await system.stop('cdc-relay');
    const gate = await system.pool.connect();
    await gate.query("BEGIN; SELECT pg_advisory_xact_lock(hashtext('readside.migrations'))");
    const frozen = await system.start('cdc-relay');
    await eventually(async () => (await system.sql('SELECT FROM pg_locks WHERE NOT granted')).length > 0);
    frozen.signal('SIGSTOP');
    await gate.query('COMMIT').finally(() => gate.release());

    await system.start('cdc-relay');
    await system.sql(MIXED_CHANGES);
    await expectInStep(system);
  });
});

describeWith([RABBITMQ], 'two projectors on RabbitMQ', () => {
  let rabbit, system: System;
  beforeAll(async () => {
    rabbit = await startRabbitMq();
    system = await startSystem({ schema: blogsWith(20), roles: PIPELINE, env: { BROKER_URL: rabbit.url } });
  });
  afterAll(async () => {
    await system?.close();
    await rabbit?.stop();
  });

  takeovers('cache-projector', () => system);
});
