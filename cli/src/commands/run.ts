import {
  type Config,
  ConfigurationError,
  ROLE_NAMES,
  type Role,
  type RoleContext,
  type RoleName,
  Scope,
  blogViewOf,
  untilAborted,
} from '@readside/core';
import { type ApiRole, createApp, listen } from '@readside/http';
import { Registry, collectDefaultMetrics } from 'prom-client';
import { type RunningRole, probeRoutes } from '../admin/probes.ts';
import type { Context } from '../context.ts';

export interface Addresses {
  api?: string;
  admin: string;
}

/** Loaded on demand, so that a process holds only the clients that its roles use. */
const FACTORIES: Record<RoleName, () => Promise<(context: RoleContext) => Role | ApiRole>> = {
  'write-api': async () => (await import('@readside/write-api')).createWriteApi,
  'cdc-relay': async () => (await import('@readside/cdc-relay')).createRelay,
  'cache-projector': async () => (await import('@readside/cache-projector')).createProjector,
  'read-api': async () => (await import('@readside/read-api')).createReadApi,
};

function chooseRoles(config: Config, named: readonly RoleName[]): RoleName[] {
  const possible = ROLE_NAMES.filter((role) => role !== 'write-api' || blogViewOf(config));
  if (named.includes('write-api') && !possible.includes('write-api')) {
    throw new ConfigurationError(
      'no_blog_view',
      'the write API is for the blog, and the configuration has no blog view',
      {
        fix: 'Write to your own tables directly, and run the other roles.',
      },
    );
  }
  return possible.filter((role) => named.length === 0 || named.includes(role));
}

/** Runs the roles (with none named, all that the configuration calls for) until `signal` aborts. */
export async function runRoles(
  context: Context,
  named: readonly RoleName[],
  signal: AbortSignal,
  onListening?: (addresses: Addresses) => void,
): Promise<void> {
  const { settings, log } = context;
  const roles: RunningRole[] = [];
  for (const name of chooseRoles(context.config, named)) {
    const metrics = new Registry();
    const create = await FACTORIES[name]();
    roles.push({ name, metrics, role: create({ ...context, metrics, log: log.child({ role: name }) }) });
  }
  const shared = new Registry();
  collectDefaultMetrics({ register: shared });

  await Scope.run(undefined, async (scope) => {
    const host = settings.READSIDE_HOST;
    const admin = await listen(createApp({ log, routes: [probeRoutes(roles, shared)] }), {
      host,
      port: settings.READSIDE_ADMIN_PORT,
    });
    scope.defer(() => admin.close());
    const routes = roles.flatMap(({ role }) => ('routes' in role ? (role as ApiRole).routes : []));
    const api =
      routes.length > 0 ? await listen(createApp({ log, routes }), { host, port: settings.READSIDE_PORT }) : undefined;
    scope.defer(() => api?.close());

    for (const { role } of roles) scope.spawn((stopped) => role.run(stopped));
    const addresses = { api: api?.url, admin: admin.url };
    log.info({ ...addresses, roles: roles.map(({ name }) => name) }, 'listening');
    onListening?.(addresses);

    await Promise.race([untilAborted(scope.signal), untilAborted(signal).catch(Boolean)]);
    log.info('stopping');
    // Requests under way still need their roles.
    await api?.close();
  });
}
