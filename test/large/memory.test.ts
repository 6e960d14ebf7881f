import { PIPELINE, blogsWith, differences, insertBlogs, losses } from '../harness/blogs.ts';
import { eventually } from '../harness/eventually.ts';
import { useSystems } from '../harness/system.ts';

const ROWS = 1_000_000;
const TIMEOUT_MS = 30 * 60_000;
jest.setTimeout(TIMEOUT_MS);

const start = useSystems({ roles: PIPELINE, schema: blogsWith(5), nodeFlags: ['--max-old-space-size=256'] });

/** Waits until Redis equals Postgres, and fails as soon as a process has run out of memory. */
async function expectAllArrives(system, pageRows) {
  const processes = PIPELINE.map((role) => system.role(role));
  const ended = () => processes.filter((process) => !process.running).flatMap((process) => process.roles);
  const position = await system.position();
  const arrived = async () => (await system.readApi.getAt('/blog?limit=1', position)).status === 200;
  await eventually(() => ended().length > 0 || arrived(), { timeoutMs: TIMEOUT_MS, intervalMs: 250 });
  expect(ended()).toEqual([]);
  expect(await differences(system, pageRows)).toEqual([]);
  expect(losses(system)).toEqual([]);
}

test('one transaction of a million rows streams through, and is served as one array', async () => {
  const system = await start();
  await system.sql(insertBlogs(ROWS, 500));
  await expectAllArrives(system, 10_000);

  let rows = 0;
  const closingBrace = '}'.charCodeAt(0);
  for await (const bytes of (await fetch(system.readApi.url)).body) {
    for (let at = bytes.indexOf(closingBrace); at >= 0; at = bytes.indexOf(closingBrace, at + 1)) rows++;
  }
  expect(rows).toBe(ROWS + 5);
});

test('a projector that was stopped for a million rows catches up', async () => {
  const system = await start();
  await system.stop('cache-projector');
  for (let written = 0; written < ROWS; written += 1_000) await system.sql(insertBlogs(1_000, 500));
  await eventually(
    async () => (await system.metric('cdc-relay', 'readside_retries_total', { reason: 'rejected' })) > 0,
  );
  expect(Number(await system.redis.get('readside:_broker:bytes'))).toBeLessThanOrEqual(64 * 2 ** 20);
  await system.start('cache-projector');
  await expectAllArrives(system, 10_000);
});

test('2,000 rows of 250 kB are loaded, and a small update to all of them is merged', async () => {
  const system = await start({ schema: blogsWith(2_000, 250_000), roles: [] });
  await Promise.all(PIPELINE.map((role) => system.start(role)));
  await expectAllArrives(system, 50);
  await system.sql("UPDATE blogs SET author = 'moved'");
  await expectAllArrives(system, 50);
});
