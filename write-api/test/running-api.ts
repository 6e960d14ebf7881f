import { BUILT_IN_CONFIG, Scope, createLogger, readSettings } from '@readside/core';
import { createApp, listen } from '@readside/http';
import { connectPostgres } from '@readside/postgres';
import { Registry } from 'prom-client';
import { createWriteApi, migrateBlogs } from '../src/index.ts';

export const POST = { title: 'Hello', content: 'First post', author: 'sam' };

export function migrate(url: string) {
  return Scope.run(undefined, async (scope) => migrateBlogs(await connectPostgres(scope, url, { purpose: 'test' })));
}

/** The write API on a port of its own, behind the routes in `before`. */
export async function startApi(url: string, { env = {}, config = BUILT_IN_CONFIG, before = [] } = {}) {
  const log = createLogger('silent');
  const settings = readSettings({ DATABASE_URL: url, ...env });
  const role = createWriteApi({ settings, config, log, metrics: new Registry() });
  const listener = await listen(createApp({ log, routes: [...before, role.routes] }), { host: '127.0.0.1', port: 0 });
  const stopping = new AbortController();
  const running = role.run(stopping.signal);
  running.catch(() => {});

  return {
    url: listener.url,
    role,
    running,
    /** A string or bytes are sent as they are, anything else as JSON. */
    async send(method: string, path: string, body?: unknown, headers = {}) {
      const response = await fetch(listener.url + path, {
        method,
        headers: { 'Content-Type': 'application/json', ...headers },
        body: typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body),
      });
      const text = await response.text();
      const header = (name: string) => response.headers.get(name);
      return { status: response.status, text, json: text && JSON.parse(text), header, path: header('Location') };
    },
    async stop() {
      stopping.abort();
      await Promise.allSettled([running, listener.close()]);
    },
  };
}
