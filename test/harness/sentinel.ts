import { Redis } from 'ioredis';
import { eventually } from './eventually.ts';
import { type LocalRedis, startLocalRedis } from './local-servers.ts';

export const MASTER_NAME = 'reads';
const PASSWORD = 'data/p@ss';
const SENTINEL_PASSWORD = 'watch&p@ss';

/** Runs one command on a connection of its own. */
export async function callOnce({ url }: { url: string }, command: string, ...args: (string | number)[]) {
  const redis = new Redis(url, { retryStrategy: null, enableReadyCheck: false }).on('error', () => {});
  return redis.call(command, ...args).finally(() => redis.disconnect());
}

function withPassword(server: LocalRedis, password: string) {
  return { ...server, url: server.url.replace('//', `//:${encodeURIComponent(password)}@`) };
}

/** A data server with a password. With `primary` it is a replica of that port, and has finished its first copy. */
export async function startDataServer(primary?: { port: number }) {
  const args = ['--requirepass', PASSWORD, '--masterauth', PASSWORD, '--repl-diskless-sync-delay', '0'];
  // Sentinel has a server rewrite its configuration file, so there must be one.
  const config = primary ? `replicaof 127.0.0.1 ${primary.port}` : '';
  const server = withPassword(await startLocalRedis({ args, config }), PASSWORD);
  if (primary) await eventually(async () => /master_link_status:up/.test(await callOnce(server, 'INFO')));
  return server;
}

/** `settings` are Sentinel's own for this master, such as `{ 'config-epoch': 3 }`. */
export async function startSentinel(primary: { port: number }, quorum: number, settings = {}) {
  const all = { 'auth-pass': PASSWORD, 'down-after-milliseconds': 2_000, 'failover-timeout': 4_000, ...settings };
  const config = [
    `requirepass "${SENTINEL_PASSWORD}"`,
    `sentinel monitor ${MASTER_NAME} 127.0.0.1 ${primary.port} ${quorum}`,
    ...Object.entries(all).map(([name, value]) => `sentinel ${name} ${MASTER_NAME} ${value}`),
  ];
  return withPassword(await startLocalRedis({ args: ['--sentinel'], config: config.join('\n') }), SENTINEL_PASSWORD);
}

export function sentinelUrl(sentinels: { port: number }[]) {
  const hosts = sentinels.map(({ port }) => `127.0.0.1:${port}`).join();
  const query = new URLSearchParams({ sentinel_password: SENTINEL_PASSWORD });
  return `redis+sentinel://:${encodeURIComponent(PASSWORD)}@${hosts}/${MASTER_NAME}?${query}`;
}

/** Waits until each Sentinel knows the others and a replica, without which it cannot fail over. */
export async function untilAcquainted(sentinels: { url: string }[]) {
  for (const sentinel of sentinels) {
    await eventually(async () => {
      expect(await callOnce(sentinel, 'SENTINEL', 'SENTINELS', MASTER_NAME)).toHaveLength(sentinels.length - 1);
      expect(await callOnce(sentinel, 'SENTINEL', 'REPLICAS', MASTER_NAME)).toEqual([expect.arrayContaining(['ok'])]);
    });
  }
}
