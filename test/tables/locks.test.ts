import { useSystems } from '../harness/system.ts';

const start = useSystems();

test('a locked table does not hold up the healing of other views', async () => {
  const system = await start({
    schema: 'CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (LIKE a INCLUDING ALL); INSERT INTO b VALUES (1)',
    config: 'views:\n  a: { table: a }\n  b: { table: b }',
  });
  const migration = await system.pool.connect();
  await migration.query('BEGIN; LOCK a');
  await system.redis.flushall();

  await system.caughtUp({ views: ['b'] });
  expect((await system.readApi.get('/b/1')).status).toBe(200);
  expect((await system.readApi.get('/a/1')).status).toBe(503);
  await migration.query('COMMIT');
  await system.caughtUp();
});
