import { MIXED_CHANGES, PIPELINE, blogsWith, differences, expectInStep, losses } from '../harness/blogs.ts';
import { eventually } from '../harness/eventually.ts';
import {
  MASTER_NAME,
  callOnce,
  sentinelUrl,
  startDataServer,
  startSentinel,
  untilAcquainted,
} from '../harness/sentinel.ts';
import { describeWithLocalServers } from '../harness/skip.ts';
import { useSystems } from '../harness/system.ts';
import { useServers } from '../harness/use-servers.ts';

describeWithLocalServers('the pipeline through Sentinel, with Redis Streams on the same servers', () => {
  const start = useSystems({ schema: blogsWith(5), roles: PIPELINE });
  const own = useServers();

  /** `system.redis` is the replica, which a failover makes the primary. */
  async function startGroup({ readFromReplica = false } = {}) {
    const primary = await own(startDataServer());
    const replica = await own(startDataServer(primary));
    // Nothing fails over before the test says so, however slow the machine.
    const calm = { 'down-after-milliseconds': 600_000 };
    const sentinels = await Promise.all([1, 2, 3].map(() => own(startSentinel(primary, 2, calm))));
    const url = sentinelUrl(sentinels);
    const env = { REDIS_URL: url, REDIS_REPLICA_URL: readFromReplica ? url : undefined };
    const system = await start({ redis: replica, env });
    await untilAcquainted(sentinels);
    const tell = (...args) => Promise.all(sentinels.map((sentinel) => callOnce(sentinel, 'SENTINEL', ...args)));
    async function untilFailedOver() {
      await tell('SET', MASTER_NAME, 'down-after-milliseconds', 1_500);
      await eventually(async () => (await callOnce(replica, 'ROLE'))[0] === 'master');
      await tell('SET', MASTER_NAME, 'down-after-milliseconds', 600_000);
    }
    return { primary, replica, sentinels, system, untilFailedOver };
  }

  const clientsOf = async (server) => (await callOnce(server, 'CLIENT', 'LIST')).match(/(?<=name=)readside-\S+/g) ?? [];

  test('a failover that loses the last writes is healed, and no read goes back meanwhile', async () => {
    const { primary, replica, system, untilFailedOver } = await startGroup();
    await callOnce(replica, 'CONFIG', 'SET', 'masterauth', 'wrong');
    await callOnce(replica, 'CLIENT', 'KILL', 'TYPE', 'master');
    await system.sql(MIXED_CHANGES);
    const position = await system.caughtUp();
    // Postgres has forgotten these changes, so no replay can bring them back.
    const forgotten = 'SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn >= $1';
    await eventually(async () => (await system.sql(forgotten, [position])).length > 0);
    expect(await system.redis.exists('blogId-3')).toBe(1);

    await system.stop('cdc-relay');
    await primary.kill();
    await untilFailedOver();
    await eventually(async () => (await system.readApi.get('/blog/3')).body.code === 'position_not_reached');

    await system.start('cdc-relay');
    await eventually(async () => {
      const { status } = await system.readApi.get('/blog/3');
      return status !== 503 && { status };
    }).then(({ status }) => expect(status).toBe(404));
    await expectInStep(system);
    expect(losses(system)).toEqual(['gap']);
  });

  test('a frozen primary is left, and is not used again when it wakes as a primary', async () => {
    const { primary, sentinels, system, untilFailedOver } = await startGroup({ readFromReplica: true });
    await eventually(async () => (await system.metric('read-api', 'readside_reading_from_replica')) === 1);
    primary.signal('SIGSTOP');
    expect((await system.readApi.get('/blog/3')).status).toBe(200);
    await system.sql(MIXED_CHANGES);
    await untilFailedOver();
    await expectInStep(system);

    // With the Sentinels away, nobody tells the old primary that it has been replaced.
    for (const sentinel of sentinels) sentinel.signal('SIGSTOP');
    primary.signal('SIGCONT');
    await eventually(async () => expect(await clientsOf(primary)).toEqual([]));
    await system.sql(MIXED_CHANGES);
    await expectInStep(system);

    for (const sentinel of sentinels) sentinel.signal('SIGCONT');
    await eventually(async () => expect(await clientsOf(primary)).toContain('readside-reads'));
    await eventually(async () => (await system.metric('read-api', 'readside_reading_from_replica')) === 1);
    await system.sql(MIXED_CHANGES);
    await system.caughtUp();
    expect(await differences(system)).toEqual([]);
    expect((await clientsOf(primary)).toSorted()).toEqual(['readside-positions', 'readside-reads']);
    expect(await system.cli('verify')).toMatchObject({ status: 0 });
  });
});
