import { openBroker } from '@readside/broker';
import type { Finding } from '@readside/core';
import type { Context } from '../context.ts';
import { attempt } from '../doctor/findings.ts';
import { checkPostgres } from '../doctor/postgres.ts';
import { checkRedis } from '../doctor/redis.ts';

type Section = 'Postgres' | 'Tables' | 'Redis' | 'Broker';
type Result = Finding & { section: Section };

const LABEL_WIDTH = 'problem  '.length;

/** Checks every store, changes none, and returns whether Readside can run. */
export async function doctor(context: Context, { json = false }): Promise<boolean> {
  const [postgres, redis, broker] = await Promise.all([
    checkPostgres(context),
    checkRedis(context),
    checkBroker(context),
  ]);
  // A broker that is this same Redis has the same troubles.
  const ownBroker = context.settings.BROKER_URL !== undefined;
  const repeats = ({ message }: Finding): boolean => !ownBroker && redis.some((other) => other.message === message);
  const under = (section: Section, findings: Finding[]): Result[] =>
    findings.map((finding) => ({ section, ...finding }));
  const results = [
    ...under('Postgres', postgres.server),
    ...under('Tables', postgres.tables),
    ...under('Redis', redis),
    ...under(
      'Broker',
      broker.filter((finding) => !repeats(finding)),
    ),
  ];
  console.log(json ? JSON.stringify(results, null, 2) : report(results));
  return results.every(({ level }) => level !== 'problem');
}

function checkBroker({ settings, config, log }: Context): Promise<Finding[]> {
  return attempt(
    async () => (await openBroker({ settings, name: config.name, log })).inspect(),
    `Start the broker, or correct ${settings.BROKER_URL ? 'BROKER_URL' : 'REDIS_URL'}.`,
  );
}

function report(results: readonly Result[]): string {
  const line = (label: string, text: string): string =>
    `  ${label.padEnd(LABEL_WIDTH)}${text.replaceAll('\n', `\n  ${' '.repeat(LABEL_WIDTH)}`)}`;
  const lines = results.flatMap(({ section, level, message, fix }, i) => [
    ...(section === results[i - 1]?.section ? [] : [i === 0 ? section : `\n${section}`]),
    line(level, message),
    ...(fix && level !== 'ok' ? [line('  fix:', fix)] : []),
  ]);
  const count = (level: Finding['level']): string => {
    const found = results.filter((result) => result.level === level).length;
    return `${found || 'no'} ${level}${found === 1 ? '' : 's'}`;
  };
  const advice = results.some(({ level }) => level === 'problem')
    ? ' Apply the fixes (SQL as an administrator, in this database), then run doctor again.'
    : '';
  return `${lines.join('\n')}\n\nFound ${count('problem')} and ${count('warning')}.${advice}`;
}
