import fc from 'fast-check';
import { eventually } from '../harness/eventually.ts';
import { PLUGINS, readAll, resyncsOf, runAll, usePostgres, useSystem, yaml } from './fixture.ts';
import { ORDERED_TYPES, TYPES, TYPE_DEFINITIONS, arrayOf } from './samples.ts';

const ROWS = 60;
const SEED = 20_261_220;

/** A table for each type, so that a row which wal2json garbles and the relay reads again cannot hide another type. */
const tables = Object.entries(TYPES).map(([type, samples], i) => {
  const rows = fc.tuple(fc.option(samples, { freq: 8 }), fc.option(arrayOf(samples, type === 'box' ? ';' : ',')));
  return { type, name: `of_${type.replace(/\W.*/, '')}`, rows: fc.sample(rows, { seed: SEED + i, numRuns: ROWS }) };
});
const ordered = tables.filter(({ type }) => type in ORDERED_TYPES);

/** Every setting that changes a text form, set away from its default. */
const OWN_SETTINGS = Object.entries({
  DateStyle: 'German, DMY',
  TimeZone: 'Asia/Kathmandu',
  IntervalStyle: 'iso_8601',
  extra_float_digits: '-3',
  bytea_output: 'escape',
  client_encoding: 'LATIN1',
  search_path: 'nowhere',
  standard_conforming_strings: 'off',
}).map(([name, value]) => `EXECUTE format('ALTER DATABASE %I SET ${name} = %L', current_database(), '${value}');`);

const postgres = usePostgres();

describe.each(PLUGINS)('values under %s', (plugin) => {
  const system = useSystem(() => ({
    postgres: postgres(),
    schema: `${TYPE_DEFINITIONS}
      ${tables.map(({ name, type }) => `CREATE TABLE ${name} (id int PRIMARY KEY, one ${type}, many ${type}[]);`).join('')}
      CREATE TABLE mixed (id int PRIMARY KEY, a float8, b numeric, c real);
      CREATE TABLE letter (id int PRIMARY KEY, one text);
      DO $$ BEGIN ${OWN_SETTINGS.join('')} END $$`,
    config: yaml(plugin, {
      mixed: { table: 'mixed' },
      letter: { table: 'letter' },
      ...Object.fromEntries(
        tables.map(({ name, type }) => [
          name,
          { table: name, ...(type in ORDERED_TYPES && { filters: ['one'], sorts: ['one'] }) },
        ]),
      ),
    }),
  }));
  /** The test's own connections must not follow the database's settings. */
  const sql = async (text: string, values?: unknown[]) => {
    const client = await system.pool.connect();
    try {
      await client.query("SET search_path = public; SET client_encoding = 'UTF8'");
      return (await client.query(text, values)).rows;
    } finally {
      client.release();
    }
  };

  /** Rows 0 to ROWS - 1 are there for the first load; the same values follow through the stream. */
  async function insert(firstId: number) {
    for (const { name, rows } of tables) {
      const tuples = rows.map((_, i) => `(${firstId + i}, $${2 * i + 1}, $${2 * i + 2})`);
      await sql(
        `INSERT INTO ${name} VALUES ${tuples.join()}`,
        rows.flat().map((sample) => sample?.[0] ?? null),
      );
    }
  }

  beforeAll(async () => {
    await insert(0);
    await runAll(system);
    await insert(ROWS);
    await system.caughtUp();
  });

  test.each(tables)('$type and its arrays are the expected bytes by resync and by stream', async ({ name, rows }) => {
    const expected = [...rows, ...rows].map(
      ([one, many], id) => `{"id":${id},"one":${one?.[1] ?? 'null'},"many":${many?.[1] ?? 'null'}}`,
    );
    expect(await system.redis.mget(expected.map((_, id) => `${name}:${id}`))).toEqual(expected);
    const page = await system.readApi.get(`/${name}?limit=1000`);
    expect(page.text).toBe(`{"items":[${expected.join()}],"next":null,"total":${expected.length}}`);
    expect(resyncsOf(system, name)).toBe(1);
  });

  test.each(ordered)('$type sorts and filters as in Postgres', async ({ name, type, rows }) => {
    const ids = (items) => items.map(({ id }) => id);
    const collation = /text|char/.test(type) ? 'COLLATE "C"' : '';
    const ascending = ids(await sql(`SELECT id FROM ${name} ORDER BY one ${collation}, id`));
    expect(ids(await readAll(system, `/${name}?sort=one`, 37))).toEqual(ascending);
    expect(ids(await readAll(system, `/${name}?sort=-one`, 37))).toEqual(ascending.toReversed());

    const cast = type === 'feeling' ? '::mood' : '';
    for (const [id, [one]] of rows.slice(0, 12).entries()) {
      if (!one) continue;
      const shown = one[1].startsWith('"') ? JSON.parse(one[1]) : one[1];
      const equal = `SELECT id FROM ${name} WHERE one${cast} = (SELECT one${cast} FROM ${name} WHERE id = ${id}) ORDER BY id`;
      expect(ids(await readAll(system, `/${name}?one=${encodeURIComponent(shown)}`))).toEqual(ids(await sql(equal)));
    }
  });

  // A row in which the plugin escaped nothing is not searched for what JSON escapes.
  test('each character is right in a row of its own', async () => {
    await sql('INSERT INTO letter SELECT n, chr(n) FROM generate_series(1, 300) n');
    await system.caughtUp({ views: ['letter'] });
    const expected = Array.from({ length: 300 }, (_, i) => ({ id: i + 1, one: String.fromCharCode(i + 1) }));
    expect((await system.readApi.get('/letter?limit=300')).text).toContain(JSON.stringify(expected));
  });

  test.each(['DEFAULT', 'FULL'])('NaN and infinities stay apart from nulls, with identity %s', async (identity) => {
    await sql(`DELETE FROM mixed; ALTER TABLE mixed REPLICA IDENTITY ${identity}`);
    await sql(`INSERT INTO mixed VALUES (1, 'NaN', NULL, '-Infinity'), (2, NULL, 'NaN', NULL), (3, 'NaN', 1, NULL),
      (4, '-Infinity', 'Infinity', 'NaN'), (5, 1, 1, 1)`);
    await sql(`UPDATE mixed SET a = NULL, c = 'Infinity' WHERE id = 3; UPDATE mixed SET id = 6 WHERE id = 4;
      UPDATE mixed SET b = 'NaN' WHERE id = 5`);
    const position = await system.caughtUp({ views: ['mixed'] });
    for (const row of [
      { id: 1, a: 'NaN', b: null, c: '-Infinity' },
      { id: 2, a: null, b: 'NaN', c: null },
      { id: 3, a: null, b: '1', c: 'Infinity' },
      { id: 5, a: 1, b: 'NaN', c: 1 },
      { id: 6, a: '-Infinity', b: 'Infinity', c: 'NaN' },
    ]) {
      // The first answer other than 503 must be right.
      const answer = await eventually(async () => {
        const read = await system.readApi.getAt(`/mixed/${row.id}`, position);
        return read.status !== 503 && read;
      });
      expect(answer.body).toEqual(row);
    }
  });
});
