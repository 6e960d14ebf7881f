import { insertBlogs } from '../blogs.ts';
import type { Workload } from '../report.ts';
import { Rig } from '../rig.ts';
import { requestsPerSecond } from '../wrk.ts';

const ROWS = 100_000;
const BASELINES = [
  { args: ['postgres'], beside: 'express reading Postgres', target: { atLeast: 2 } },
  { args: ['constant'], beside: 'express answering a constant', target: { atLeast: 0.85 } },
  { args: ['postgres', 'tuned'], beside: 'tuned express reading Postgres' },
  { args: ['constant', 'tuned'], beside: 'tuned express answering a constant' },
];

export const reads: Workload = async (scope, report, { rounds, scale }) => {
  const rig = await Rig.open(scope);
  await rig.db.query(insertBlogs(ROWS * scale));
  await rig.db.query('VACUUM ANALYZE blogs');
  await rig.pipeline(scope);
  await rig.cli('verify');
  const servers = [await rig.start(scope, 'read-api')];
  for (const { args } of BASELINES) servers.push(await rig.baseline(scope, 'express-server', ...args));
  const rates = servers.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, server] of servers.entries()) {
      rates[i]!.push(
        await requestsPerSecond(server, { path: '/blog/%d', least: 1, most: ROWS * scale, connections: 32 }),
      );
    }
  }
  for (const [i, { beside, target }] of BASELINES.entries()) {
    report.compare({
      work: '`GET /blog/:id`',
      unit: 'requests/s',
      ours: rates[0]!,
      beside,
      theirs: rates[i + 1]!,
      target,
    });
  }
};
