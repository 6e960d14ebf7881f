import { ResyncRequests } from '@readside/postgres';
import { eventually } from './eventually.ts';
import type { System } from './system.ts';

/** The roles between Postgres and a reader, for tests that write with plain SQL. */
export const PIPELINE = ['cdc-relay', 'cache-projector', 'read-api'] as const;

/** The blog table with no bound on `content`, which is stored uncompressed: from about 2 kB it is a TOAST value. */
export const WIDE_BLOGS = `CREATE TABLE blogs (
  blog_id serial PRIMARY KEY, title varchar(50) NOT NULL, content text NOT NULL,
  author varchar(100) NOT NULL, created_on timestamp NOT NULL, last_updated timestamp);
  ALTER TABLE blogs ALTER content SET STORAGE EXTERNAL`;

export function insertBlogs(count: number, contentBytes = 10) {
  return `INSERT INTO blogs (title, content, author, created_on)
    SELECT 't' || n, rpad(n::text, ${contentBytes}, 'x'), 'author' || n % 3, '2026-01-01'::timestamp + n % 7 * interval '1.5 s'
    FROM generate_series(1, ${count}) n`;
}

export function blogsWith(count: number, contentBytes?: number) {
  return `${WIDE_BLOGS}; ${insertBlogs(count, contentBytes)}`;
}

/** One of each kind of change, which a heal must all make good. */
export const MIXED_CHANGES = `${insertBlogs(1)};
  UPDATE blogs SET author = 'moved', created_on = '2020-01-01' WHERE blog_id = 2; DELETE FROM blogs WHERE blog_id = 3`;

const DOCUMENTS = `SELECT blog_id AS id, row_to_json(blog)::text AS document FROM (
  SELECT blog_id, title, content, author, (to_json(created_on) #>> '{}') || 'Z' AS created_on,
    (to_json(last_updated) #>> '{}') || 'Z' AS last_updated
  FROM blogs WHERE blog_id > $1 ORDER BY blog_id LIMIT $2) blog`;

const INDEX_ORDERS = {
  ':': 'blog_id',
  ':created_on': 'created_on, blog_id',
  'author:': 'author COLLATE "C", blog_id',
  'author:created_on': 'author COLLATE "C", created_on, blog_id',
};

/** The first few differences between Redis and the table. Postgres renders the documents; no product code takes part. */
export async function differences({ redis, pool }: Pick<System, 'redis' | 'pool'>, pageRows = 200) {
  const found: string[] = [];
  let count = 0;
  for (let after = 0, more = true; more;) {
    const { rows } = await pool.query(DOCUMENTS, [after, pageRows]);
    const stored = rows.length > 0 ? await redis.mget(rows.map(({ id }) => `blogId-${id}`)) : [];
    rows.forEach(({ id, document }, i) => {
      if (stored[i] !== document && found.length < 5) found.push(`blogId-${id} is ${stored[i]?.slice(0, 80)}`);
    });
    count += rows.length;
    after = rows.at(-1)?.id;
    more = rows.length === pageRows;
  }
  const keys = await redis.eval("return #redis.call('KEYS', 'blogId-*')", 0);
  if (keys !== count) found.push(`${keys} keys for ${count} rows`);

  for (const [index, order] of Object.entries(INDEX_ORDERS)) {
    const key = `readside:_index:blog:${index}`;
    const ids = [];
    for (let start = 0; start === ids.length; start += 50_000) {
      for (const member of await redis.zrange(key, start, start + 49_999)) ids.push(Number(member.split('\0').at(-1)));
    }
    const { rows } = await pool.query(`SELECT string_agg(blog_id::text, ',' ORDER BY ${order}) AS ids FROM blogs`);
    if (ids.join() !== (rows[0].ids ?? '')) found.push(`${key} has other entries (${ids.length} for ${count} rows)`);
  }
  if (await redis.exists('readside:_failed:blog')) found.push('there are failed events');
  return found;
}

/** At the first moment that the view is served with every commit so far, Redis equals Postgres. */
export async function expectInStep(system: System) {
  await system.caughtUp();
  expect(await differences(system)).toEqual([]);
}

/** The cause of each loss that a projector has logged, after the empty Redis of the first start. */
export function losses(system: System) {
  const lines = system.logs('cache-projector').filter(({ msg }) => /reading (every|the) view again/.test(msg));
  return lines.slice(1).map(({ reason }) => reason);
}

/** Redis equals Postgres by the stream alone. A resync would hide a lost change. */
export async function expectNothingLost(system: System) {
  await expectInStep(system);
  expect(losses(system)).toEqual([]);
}

/** One loss was noticed, logged once with one of these causes, counted and made good. */
export async function expectHealed(system: System, ...causes: string[]) {
  await eventually(() => losses(system).length > 0);
  await expectInStep(system);
  const [reason] = losses(system);
  expect(causes).toContain(reason);
  expect(losses(system)).toEqual([reason]);
  const firstLoad = Number(reason === 'no_position');
  expect(await system.metric('cache-projector', 'readside_resyncs_total', { reason })).toBe(1 + firstLoad);
}

export function requestResync(system: System) {
  return new ResyncRequests(system.pool, 'readside').request('blog', 'requested');
}

/** The relay's record of the latest resync. */
export async function latestResync(system: System) {
  return (await new ResyncRequests(system.pool, 'readside').list())[0];
}

/** Waits until the projector has completed the latest resync. */
export async function resyncCompleted(system: System) {
  await eventually(async () => {
    const { lastRun } = JSON.parse(await system.redis.hget('readside:_state', 'view:blog'));
    return lastRun === (await latestResync(system)).run;
  });
}
