import { queryOnce } from './databases.ts';

/** Runs, one by one, the SQL statements in the fixes that `readside doctor` printed. Returns them. */
export async function applyFixes(report: string, adminUrl: string) {
  const fixes = report.match(/^ +fix: .*/gm)?.join('\n') ?? '';
  const statements = fixes.match(/\b(BEGIN;.*COMMIT|(ALTER|CREATE|GRANT|SELECT) [^;\n]*);/g) ?? [];
  for (const statement of statements) await queryOnce(adminUrl, statement);
  return statements;
}

/** `url` for another user. */
export function urlFor(url: string, username: string, password: string) {
  return Object.assign(new URL(url), { username, password }).href;
}
