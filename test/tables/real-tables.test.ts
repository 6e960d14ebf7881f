import pg from 'pg';
import { eventually } from '../harness/eventually.ts';
import { useSystems } from '../harness/system.ts';
import { PLUGINS, expectRows, resyncsOf, runAll, toasted, usePostgres, useSystem, yaml } from './fixture.ts';

const quote = pg.escapeIdentifier;
const ODD_NAMES = [
  'Order Items',
  'a.b',
  "o'clock",
  'a,b',
  '*',
  'back\\slash',
  'say "hi"',
  'Größe 😀',
  'select',
  '$1\n',
];
const ODD_COLUMNS = ['__proto__', 'Mixed Case', '","value":', 'a\\', 'order', '1'];
const odd = ODD_NAMES.map((name, i) => ({ view: `odd${i}`, table: `${quote(`s ${name}`)}.${quote(name)}`, name }));

const PLAIN = {
  usual: '',
  whole: 'ALTER TABLE whole REPLICA IDENTITY FULL',
  indexed: `ALTER TABLE indexed ALTER n SET NOT NULL; CREATE UNIQUE INDEX wider ON indexed (n, id);
    ALTER TABLE indexed REPLICA IDENTITY USING INDEX wider`,
  covering: 'ALTER TABLE covering DROP CONSTRAINT covering_pkey, ADD PRIMARY KEY (id) INCLUDE (n)',
  gapped: 'ALTER TABLE gapped DROP n, ADD n int DEFAULT 7',
  heir: 'CREATE TABLE ancestor (id int); ALTER TABLE heir INHERIT ancestor',
  guarded: 'ALTER TABLE guarded ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY',
};

const SCHEMA = `
  ${odd.map(({ name, table }) => `CREATE SCHEMA ${quote(`s ${name}`)}; CREATE TABLE ${table} (id int PRIMARY KEY, ${ODD_COLUMNS.map((column) => `${quote(column)} int DEFAULT 1`)}); INSERT INTO ${table} VALUES (1);`).join('')}
  ${Object.entries(PLAIN)
    .map(([name, alter]) => `CREATE TABLE ${name} (id int PRIMARY KEY, n int, body text); ${alter};`)
    .join('')}
  CREATE TABLE computed (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, twice int GENERATED ALWAYS AS (n * 2) STORED, n int);
  INSERT INTO computed (n) VALUES (1);
  CREATE TABLE unwatched (id int, body text)`;

const postgres = usePostgres();

describe.each(PLUGINS)('tables under %s', (plugin) => {
  const system = useSystem(() => ({
    postgres: postgres(),
    schema: SCHEMA,
    config: yaml(plugin, {
      ...Object.fromEntries(odd.map(({ view, table }) => [view, { table, filters: ODD_COLUMNS.slice(0, 3) }])),
      ...Object.fromEntries(Object.keys(PLAIN).map((name) => [name, { table: name }])),
      computed: { table: 'computed', exclude: plugin === 'pgoutput' ? ['twice'] : [] },
    }),
  }));
  beforeAll(() => runAll(system));

  test.each(odd)('the table $table works, with columns named as oddly', async ({ view, table }) => {
    await system.sql(
      `INSERT INTO ${table} VALUES (2), (3); UPDATE ${table} SET "__proto__" = id; DELETE FROM ${table} WHERE id = 3`,
    );
    await expectRows(system, view, `SELECT * FROM ${table} ORDER BY id`);
    const filtered = await system.readApi.get(
      `/${view}?__proto__=2&Mixed+Case=1&${encodeURIComponent('","value":')}=1`,
    );
    expect(filtered.body.items.map(({ id }) => id)).toEqual([2]);
    expect(resyncsOf(system, view)).toBe(1);
  });

  test.each(Object.keys(PLAIN))(
    'in the table %s an absent value is kept, a null clears, and keys move',
    async (name) => {
      await system.sql(`INSERT INTO ${name} (id, n, body) SELECT n, n, $1 FROM generate_series(1, 5) n`, [toasted()]);
      for (const change of [
        'UPDATE % SET n = n + 10',
        'UPDATE % SET body = NULL WHERE id = 2',
        'UPDATE % SET id = 9 WHERE id = 1',
        'UPDATE % SET id = 1 WHERE id = 3; UPDATE % SET id = 3 WHERE id = 4; DELETE FROM % WHERE id = 5',
        'INSERT INTO % (id, n) VALUES (1, 0), (6, 0) ON CONFLICT (id) DO UPDATE SET n = 99',
        'BEGIN; DELETE FROM % WHERE id = 6; SAVEPOINT s; DELETE FROM %; ROLLBACK TO s; COMMIT',
      ]) {
        await system.sql(change.replaceAll('%', name));
        await expectRows(system, name);
      }
      expect(resyncsOf(system, name)).toBe(1);
    },
  );

  test('a truncate takes its place among the rows of its transaction', async () => {
    await system.sql('INSERT INTO usual VALUES (101); TRUNCATE usual, whole; INSERT INTO usual VALUES (102)');
    await expectRows(system, 'usual');
    await expectRows(system, 'whole');
    expect(await system.redis.keys('usual:*')).toEqual(['usual:102']);
  });

  test('a transaction that began first and commits last is not passed over', async () => {
    const slow = await system.pool.connect();
    await slow.query('BEGIN; INSERT INTO usual VALUES (201)');
    await system.sql('INSERT INTO usual VALUES (202)');
    await expectRows(system, 'usual');
    await slow.query('COMMIT');
    slow.release();
    await expectRows(system, 'usual');
  });

  test('identity and generated columns follow their row', async () => {
    await system.sql('INSERT INTO computed (n) VALUES (2); UPDATE computed SET n = n + 10');
    await expectRows(system, 'computed', `SELECT ${plugin === 'pgoutput' ? 'id, n' : '*'} FROM computed ORDER BY id`);
    expect(resyncsOf(system, 'computed')).toBe(1);
  });

  test('a table without a key that no view reads stays writable, and the slot moves past its changes', async () => {
    await system.sql('INSERT INTO unwatched VALUES (1); UPDATE unwatched SET id = 2; DELETE FROM unwatched');
    const passed = 'SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn >= $1';
    const position = await system.position();
    await eventually(async () => expect(await system.sql(passed, [position])).toHaveLength(1));
  });
});

describe('encodings', () => {
  const start = useSystems({ roles: [] });

  async function startIn(encoding: string, plugin: string, word: string, setup = true) {
    const databaseUrl = await postgres().createDatabase(`ENCODING '${encoding}' LOCALE 'C' TEMPLATE template0`);
    return start({
      databaseUrl: `${databaseUrl}?options=-c%20client_encoding=UTF8`,
      setup,
      schema: `CREATE TYPE kind AS ENUM ('${word}');
        CREATE TABLE "${word}" (id text PRIMARY KEY, "${word}" kind, list text[], data jsonb)`,
      config: yaml(
        plugin,
        { words: { table: `"${word}"`, where: { [word]: word } } },
        `${plugin}_${encoding}`.toLowerCase(),
      ),
    });
  }

  test.each([
    ['LATIN1', 'wal2json', 'Größe ÿÃ©'],
    ['LATIN1', 'pgoutput', 'Größe ÿÃ©'],
    ['WIN1252', 'pgoutput', '€ “œ”'],
    ['EUC_JP', 'pgoutput', '表ソ'],
  ])('a %s database works under %s', async (encoding, plugin, word) => {
    const system = await startIn(encoding, plugin, word);
    const insert = (n: number) =>
      system.sql(`INSERT INTO "${word}" VALUES ('${n}${word}', '${word}', '{"${word}"}', '["${word}"]')`);
    await insert(1);
    await runAll(system);
    await insert(2);
    const { body } = await system.readApi.getAt('/words', await system.caughtUp());
    expect(body.items).toEqual([1, 2].map((n) => ({ id: n + word, [word]: word, list: [word], data: [word] })));
    expect(resyncsOf(system, 'words')).toBe(1);
  });

  test.each([
    ['WIN1252', 'wal2json', 'plugin: pgoutput'],
    ['SQL_ASCII', 'pgoutput', 'UTF8 database'],
  ])('a %s database is refused under %s', async (encoding, plugin, fix) => {
    const system = await startIn(encoding, plugin, 'word', false);
    expect(await system.cli('setup')).toMatchObject({ status: 2, stderr: expect.stringContaining(fix) });
  });
});
