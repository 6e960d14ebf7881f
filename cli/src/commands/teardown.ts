import { ConfigurationError } from '@readside/core';
import type { Context } from '../context.ts';
import { teardown as tearDown } from '../operations/teardown.ts';
import { printFindings } from '../terminal.ts';

export async function teardown(context: Context, { yes }: { yes?: boolean }): Promise<void> {
  if (!yes) {
    throw new ConfigurationError(
      'unconfirmed',
      `this would remove the slot, the queues, the records and all that Redis holds for "${context.config.name}", ` +
        'cached rows included. Your tables stay as they are',
      { fix: 'Stop every Readside process, then run `readside teardown --yes`.' },
    );
  }
  const steps = await tearDown(context, { onProgress: (step) => printFindings([step]) });
  if (steps.some(({ level }) => level === 'problem')) process.exitCode = 1;
}
