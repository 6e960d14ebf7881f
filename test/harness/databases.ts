import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { eventually } from './eventually.ts';

export const POSTGRES_PASSWORD = 'harness-password';

/** Fast and roomy. With fsync off a killed server still loses nothing: only a crash of the machine would. */
export const TEST_SETTINGS = {
  fsync: 'off',
  shared_buffers: '32MB',
  max_connections: 200,
  max_replication_slots: 100,
  max_wal_senders: 50,
  dynamic_shared_memory_type: 'mmap',
};

/** Runs one statement on a connection of its own, and returns the rows. */
export async function queryOnce(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client(url);
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** The databases of the server at `serverUrl`. */
export function databases(serverUrl: string) {
  return {
    /** `options` is the SQL after the name, such as `ENCODING 'LATIN1' TEMPLATE template0`. Returns the URL. */
    async createDatabase(options = '') {
      const url = new URL(serverUrl);
      url.pathname = `test_${randomBytes(6).toString('hex')}`;
      await queryOnce(serverUrl, `CREATE DATABASE ${url.pathname.slice(1)} ${options}`);
      return url.href;
    },

    /** Drops its slots too, whose names the whole server shares. */
    async dropDatabase(url: string) {
      const name = new URL(url).pathname.slice(1);
      await queryOnce(serverUrl, 'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1', [name]);
      await eventually(() => queryOnce(serverUrl, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`));
    },
  };
}
