import type { Config } from '@readside/core';
import { Backlog, type Drain } from '../backlog.ts';
import { insertBlogs, repeatInTransactions, updateBlogs } from '../blogs.ts';
import { type Workload, median } from '../report.ts';
import { Rig } from '../rig.ts';

const ROWS = 400_000;

export interface DrainCase {
  work: string;
  plugin: Config['plugin'];
  change: 'insert' | 'update';
  rowsPerTransaction: number;
  atLeast?: number;
  allYardsticks?: boolean;
}

export function drain({ work, plugin, change, rowsPerTransaction, atLeast, allYardsticks }: DrainCase): Workload {
  return async (scope, report, { rounds, scale }) => {
    const rows = ROWS * scale;
    const transactions = rows / rowsPerTransaction;
    const rig = await Rig.open(scope, plugin);
    if (change === 'update') await rig.db.query(`${insertBlogs(rows)}; ANALYZE blogs`);
    const statement =
      change === 'insert' ? insertBlogs(rowsPerTransaction) : updateBlogs(rowsPerTransaction, transactions);
    const backlog = await Backlog.write(rig, repeatInTransactions(statement, transactions), rows);

    const drains: Drain[] = [];
    const ceiling: number[] = [];
    const defaults: number[] = [];
    const loop: number[] = [];
    for (let round = 0; round < rounds; round++) {
      ceiling.push(await backlog.byRecvlogical());
      drains.push(await backlog.byReadside({ verify: round === rounds - 1 }));
      if (!allYardsticks) continue;
      defaults.push(await backlog.byRecvlogical({ 'format-version': '2' }));
      loop.push(await backlog.byRowLoop());
    }

    const shared = { work, unit: 'rows/s', ours: drains.map(({ rowsPerSecond }) => rowsPerSecond) };
    report.compare({ ...shared, beside: 'pg_recvlogical', theirs: ceiling, target: atLeast ? { atLeast } : undefined });
    if (allYardsticks) {
      report.compare({ ...shared, beside: 'pg_recvlogical, default options', theirs: defaults });
      report.compare({ ...shared, beside: 'one awaited SET a row', theirs: loop, target: { atLeast: 4 } });
    }
    const cpu = (['Postgres', 'relay', 'projector', 'Redis'] as const).map(
      (stage) => `${stage} ${median(drains.map((one) => one.cpuMicrosecondsPerRow[stage])).toFixed(1)}`,
    );
    report.note(`CPU in µs a row, ${work}: ${cpu.join(', ')}`);
  };
}
