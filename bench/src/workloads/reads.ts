import { insertBlogs } from '../blogs.ts';
import type { Workload } from '../report.ts';
import { Rig } from '../rig.ts';
import { requestsPerSecond } from '../wrk.ts';

const ROWS = 100_000;

export const reads: Workload = async (scope, report, { rounds, scale }) => {
  const rig = await Rig.open(scope);
  await rig.db.query(insertBlogs(ROWS * scale));
  await rig.db.query('VACUUM ANALYZE blogs');
  await rig.pipeline(scope);
  await rig.cli('verify');
  const servers = [
    await rig.start(scope, 'read-api'),
    await rig.baseline(scope, 'express-server', 'postgres'),
    await rig.baseline(scope, 'express-server', 'constant'),
  ];
  const rates: [number[], number[], number[]] = [[], [], []];
  for (let round = 0; round < rounds; round++) {
    for (const [i, server] of servers.entries()) {
      rates[i]!.push(
        await requestsPerSecond(server, { path: '/blog/%d', least: 1, most: ROWS * scale, connections: 32 }),
      );
    }
  }
  const [ours, postgres, constant] = rates;
  const shared = { work: '`GET /blog/:id`', unit: 'requests/s', ours };
  report.compare({ ...shared, beside: 'express reading Postgres', theirs: postgres, target: { atLeast: 2 } });
  report.compare({ ...shared, beside: 'express answering a constant', theirs: constant, target: { atLeast: 0.85 } });
};
