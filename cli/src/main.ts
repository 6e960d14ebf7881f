import { ConfigurationError, ROLE_NAMES, ReadsideError, type RoleName, describeError } from '@readside/core';
import { Argument, Command, CommanderError } from 'commander';
import { commandContext, serviceContext } from './context.ts';
import { defineOperatorCommands } from './operator-commands.ts';
import { stopSignal } from './stop-signal.ts';

const EXIT = { fine: 0, failed: 1, misused: 2 };

/** Each command is loaded when it is called, to keep start-up short. */
function defineCommands(program: Command): void {
  program
    .command('dev')
    .description('run a private Postgres and Redis under .readside/, and every role')
    .action(async () => (await import('./commands/dev.ts')).dev(commandContext()));

  program
    .command('setup')
    .description('create what is missing: tables, the replication slot, broker queues')
    .action(async () => {
      const context = commandContext();
      await (await import('./commands/setup.ts')).setup(context);
      console.log(
        `Set up. Start it with \`readside run\`.\nThe slot "${context.config.name}" makes Postgres keep WAL whenever no ` +
          'relay runs, which fills the disk in time.\nIf you stop using Readside, run `readside teardown --yes`.',
      );
    });

  program
    .command('run')
    .description('run roles; with none named, all that the configuration calls for')
    .addArgument(new Argument('[role...]').choices(ROLE_NAMES))
    .action(async (roles: RoleName[]) => {
      const signal = stopSignal();
      await (await import('./commands/run.ts')).runRoles(serviceContext(), roles, signal);
    });
}

/** Returns the exit status. A command whose check finds a problem sets `process.exitCode` itself. */
export async function main(argv: string[]): Promise<number> {
  const program = new Command('readside')
    .description('Keeps a Redis read side in step with Postgres.')
    .showHelpAfterError('Run it with --help for usage.')
    .exitOverride();
  defineCommands(program);
  defineOperatorCommands(program);
  try {
    await program.parseAsync(argv);
    return Number(process.exitCode ?? EXIT.fine);
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.fine : EXIT.misused;
    console.error(`error: ${describeError(error)}`);
    if (error instanceof ReadsideError && error.fix) console.error(`fix: ${error.fix.replaceAll('\n', '\n     ')}`);
    return error instanceof ConfigurationError ? EXIT.misused : EXIT.failed;
  }
}
