import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROLE_NAMES, type RoleName } from '@readside/core';
import { Redis } from 'ioredis';
import pg from 'pg';
import { parse } from 'yaml';
import { CliProcess, type ProcessOptions } from './cli-process.ts';
import { eventually } from './eventually.ts';
import { httpClient } from './http-client.ts';
import { RoleProcess } from './role-process.ts';
import { scratchDirectory } from './scratch.ts';
import { type PostgresServer, type RedisServer, startPostgres, startRedis } from './servers.ts';

export interface SystemOptions extends ProcessOptions {
  /** Gets a new database, which is dropped at the end. Default: a server of this system's own. */
  postgres?: PostgresServer;
  /** An existing database to use instead. It is left as it is. */
  databaseUrl?: string;
  /** Used as it is. Default: a server of this system's own. */
  redis?: Pick<RedisServer, 'url'>;
  /** SQL to run before `setup`. */
  schema?: string;
  /** The text of readside.yaml. Default: the built-in blog view. */
  config?: string;
  /** Whether to run `readside setup`. Default: yes. */
  setup?: boolean;
  /** The roles to start, each as a process. Default: all four, without `write-api` if `config` has no `blog` view. */
  roles?: readonly RoleName[];
  /** Goes over `env` and `nodeFlags`, at every start of that role. */
  perRole?: Partial<Record<RoleName, ProcessOptions>>;
}

/** Leaving these out shows, in every test, that the role does without them. */
const NOT_NEEDED = { 'read-api': { DATABASE_URL: undefined }, 'write-api': { REDIS_URL: undefined } };

/** The built CLI's roles as separate processes on real servers. Get one from `startSystem` or `useSystems`. */
export class System {
  /** The working directory of every process. */
  directory: string;
  databaseUrl: string;
  redisUrl: string;
  /** Both clients reconnect after their server restarts. */
  pool: pg.Pool;
  redis: Redis;
  /** What each later process is given. Change it to send one through a proxy or to another server. */
  env: ProcessOptions['env'];
  /** Every process so far, ended ones too. */
  readonly processes: CliProcess[] = [];
  readonly writeApi = httpClient(() => this.role('write-api').api.url);
  readonly readApi = httpClient(() => this.role('read-api').api.url);
  #views = ['blog'];
  #options: SystemOptions;
  readonly #releases: (() => unknown)[] = [];

  async open(options: SystemOptions) {
    this.#options = options;
    const report = () =>
      this.processes
        .slice(-12)
        .map((process) => process.report())
        .join('\n');
    globalThis.failureReports?.add(report);
    this.defer(() => globalThis.failureReports?.delete(report));
    const scratch = scratchDirectory('system');
    this.defer(scratch.remove);
    this.directory = scratch.path;

    await this.#connect(options);
    this.defer(() => Promise.all(this.processes.map((process) => process.kill())));
    this.env = { DATABASE_URL: this.databaseUrl, REDIS_URL: this.redisUrl, ...options.env };
    if (options.config !== undefined) this.writeConfig(options.config);
    if (options.schema) await this.pool.query(options.schema);
    if (options.setup ?? true) {
      const setup = this.spawn(['setup']);
      if ((await setup.exited).status !== 0) throw new Error(`setup failed.\n${setup.report()}`);
    }

    const roles = options.roles ?? ROLE_NAMES.filter((role) => role !== 'write-api' || this.#views.includes('blog'));
    await Promise.all(roles.map((role) => this.start(role)));
    if (['cdc-relay', 'cache-projector', 'read-api'].every((role) => roles.includes(role))) await this.caughtUp();
  }

  async #connect({ postgres, databaseUrl, redis }: SystemOptions) {
    if (!databaseUrl) {
      const server = postgres ?? this.own(await startPostgres());
      databaseUrl = await server.createDatabase();
      // A crash test may leave its server down.
      const whenUp = (error) => (error.code === 'ECONNREFUSED' ? undefined : Promise.reject(error));
      if (postgres) this.defer(() => server.dropDatabase(databaseUrl).catch(whenUp));
    }
    this.databaseUrl = databaseUrl;
    this.redisUrl = (redis ?? this.own(await startRedis())).url;
    this.pool = new pg.Pool({ connectionString: databaseUrl, allowExitOnIdle: true }).on('error', () => {});
    const clients = new Set<pg.PoolClient>();
    this.pool.on('connect', (client) => clients.add(client.on('error', () => {})));
    this.pool.on('remove', (client) => clients.delete(client));
    // Not `pool.end()`, which would wait for ever for a client that a failed test did not release.
    this.defer(() => Promise.all([...clients].map((client) => client.end())));
    this.redis = new Redis(this.redisUrl, {
      retryStrategy: () => 50,
      maxRetriesPerRequest: null,
      disconnectTimeout: 0,
    });
    this.redis.on('error', () => {});
    this.defer(() => this.redis.disconnect());
  }

  /** Runs `release` at `close()`, latest first. */
  defer(release: () => unknown) {
    this.#releases.push(release);
  }

  /** Stops a server or proxy at `close()`. */
  own<T extends { stop(): unknown }>(resource: T): T {
    this.defer(() => resource.stop());
    return resource;
  }

  async close() {
    const errors = [];
    for (const release of this.#releases.splice(0).reverse()) {
      try {
        await release();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }

  /** Replaces readside.yaml, for the processes that start later. */
  writeConfig(text: string) {
    writeFileSync(join(this.directory, 'readside.yaml'), text);
    this.#views = Object.keys(parse(text, { logLevel: 'silent' })?.views ?? { blog: {} });
  }

  #processOptions(...layers: (ProcessOptions | undefined)[]): ProcessOptions {
    return {
      cwd: this.directory,
      ...Object.assign({}, ...layers),
      env: Object.assign({}, this.env, ...layers.map((layer) => layer?.env)),
      nodeFlags: [this.#options, ...layers].flatMap((layer) => layer?.nodeFlags ?? []),
    };
  }

  /** Starts any command, and does not wait for it. */
  spawn(args: string[], options?: ProcessOptions) {
    const process = new CliProcess(args, this.#processOptions(options));
    this.processes.push(process);
    return process;
  }

  /** Runs a command to its end: `{ status, stdout, stderr }`. */
  cli(...args: string[]) {
    return this.spawn(args).exited;
  }

  /**
   * Starts one more process of `role`; a list shares one process, and `[]` is plain `readside run`.
   * Waits until it listens, which needs no server to be up. `ready()` on the result waits for /readyz.
   */
  async start(role: RoleName | RoleName[], options?: ProcessOptions) {
    const defaults = Array.isArray(role) ? [] : [{ env: NOT_NEEDED[role] }, this.#options.perRole?.[role]];
    const process = new RoleProcess([role].flat(), this.#processOptions(...defaults, options));
    this.processes.push(process);
    await process.listening();
    return process;
  }

  #everyProcessOf(role: RoleName) {
    const all = this.processes.filter((process) => process instanceof RoleProcess);
    return all.filter(({ roles }) => roles.length === 0 || roles.includes(role));
  }

  /** The running processes of `role`, oldest first. */
  instances(role: RoleName) {
    return this.#everyProcessOf(role).filter((process) => process.running);
  }

  /** The oldest running process of `role`. */
  role(role: RoleName) {
    const [process] = this.instances(role);
    if (!process) throw new Error(`No ${role} is running`);
    return process;
  }

  /** SIGTERM to every process of `role`. Returns how each ended. */
  stop(role: RoleName) {
    return Promise.all(this.instances(role).map((process) => process.stop()));
  }

  /** SIGKILL to every process of `role`. */
  kill(role: RoleName) {
    return Promise.all(this.instances(role).map((process) => process.kill()));
  }

  signal(role: RoleName, signal: NodeJS.Signals) {
    for (const process of this.instances(role)) process.signal(signal);
  }

  /** The log lines of `role` or of every process, ended ones too. */
  logs(role?: RoleName) {
    return (role ? this.#everyProcessOf(role) : this.processes).flatMap((process) => process.logs);
  }

  metric(role: RoleName, name: string, labels?: Record<string, string>) {
    return this.role(role).metric(name, labels);
  }

  /** Returns the rows; of several statements, those of the last. */
  async sql(text: string, values?: unknown[]) {
    return [await this.pool.query(text, values)].flat().at(-1).rows;
  }

  /** A position that covers every commit so far. */
  async position(): Promise<string> {
    return (await this.sql('SELECT pg_current_wal_flush_lsn()::text AS lsn'))[0].lsn;
  }

  /** Waits until the read API serves every view, with every commit so far. Returns that position. */
  async caughtUp({ views = this.#views, timeoutMs = 90_000 } = {}) {
    const position = await eventually(() => this.position(), { timeoutMs });
    this.role('read-api');
    for (const view of views) {
      await eventually(
        async () => {
          const { status, text } = await this.readApi.getAt(`/${view}?limit=1`, position);
          if (status !== 200) throw new Error(`${view} has not reached ${position}: ${status} ${text}`);
        },
        { timeoutMs },
      );
    }
    return position;
  }
}

/** A running system that has caught up. The caller closes it. */
export async function startSystem(options: SystemOptions = {}) {
  const system = new System();
  try {
    await system.open(options);
    return system;
  } catch (error) {
    error.message += ['', ...system.processes.map((process) => process.report())].join('\n');
    await system.close();
    throw error;
  }
}

/**
 * Call at the top of a file or a `describe`. Returns a `startSystem` whose systems are closed after each test. They share
 * one Postgres, with a database each; Redis starts so quickly that each has its own.
 */
export function useSystems(defaults: SystemOptions & { settings?: Record<string, string | number> } = {}) {
  let shared: Promise<PostgresServer> | undefined;
  const systems: System[] = [];
  afterEach(async () => {
    await Promise.all(systems.splice(0).map((system) => system.close()));
  });
  afterAll(async () => {
    await (await shared)?.stop();
  });

  return async (overrides: SystemOptions = {}) => {
    const options = { ...defaults, ...overrides, env: { ...defaults.env, ...overrides.env } };
    if (!options.databaseUrl) options.postgres ??= await (shared ??= startPostgres({ settings: defaults.settings }));
    // Listed before it opens, so that one that fails or hangs on the way is reported and closed too.
    const system = new System();
    systems.push(system);
    await system.open(options);
    return system;
  };
}
