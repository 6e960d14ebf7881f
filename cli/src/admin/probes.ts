import type { Health, Role, RoleName } from '@readside/core';
import { Router } from 'express';
import { type Metric, Registry } from 'prom-client';

export interface RunningRole {
  name: RoleName;
  role: Role;
  metrics: Registry;
}

export function healthByRole(roles: readonly RunningRole[]): Partial<Record<RoleName, Health>> {
  return Object.fromEntries(roles.map(({ name, role }) => [name, role.health()]));
}

/** `/metrics`, `/healthz` and `/readyz`. `shared` holds the metrics of the process as a whole. */
export function probeRoutes(roles: readonly RunningRole[], shared: Registry): Router {
  return Router()
    .get('/healthz', (_request, response) => {
      response.json({ status: 'alive' });
    })
    .get('/readyz', (_request, response) => {
      const health = healthByRole(roles);
      const ready = Object.values(health).every(({ state }) => state === 'active' || state === 'standby');
      response.status(ready ? 200 : 503).json({ status: ready ? 'ready' : 'not ready', roles: health });
    })
    .get('/metrics', async (_request, response) => {
      response.type(shared.contentType).send(`${await roleMetrics(roles)}\n${await shared.metrics()}`);
    });
}

/** Roles that share a process share metric names too, and Prometheus wants each name once: `role` tells them apart. */
async function roleMetrics(roles: readonly RunningRole[]): Promise<string> {
  const families = new Map<string, { name: string; values: object[] }>();
  for (const { name: role, metrics } of roles) {
    for (const family of await metrics.getMetricsAsJSON()) {
      const values = family.values.map((value) => ({ ...value, labels: { role, ...value.labels } }));
      families.set(family.name, { ...family, values: [...(families.get(family.name)?.values ?? []), ...values] });
    }
  }
  const merged = new Registry();
  for (const family of families.values())
    merged.registerMetric({ name: family.name, get: () => family } as unknown as Metric);
  return merged.metrics();
}
