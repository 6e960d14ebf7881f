import { ConfigurationError, type Finding, describeError, errorCode } from '@readside/core';
import { type Queryable, type Table, inTransaction, quoteIdentifier } from '@readside/postgres';

const INSUFFICIENT_PRIVILEGE = '42501';
const LOCK_NOT_AVAILABLE = '55P03';

export interface Member {
  oid: number;
  sqlName: string;
  /** Changes whenever the table may have been unpublished for a while. */
  revision: string;
  /** Every kind of change, row and column is published, under the name of the partition that it is in. */
  whole: boolean;
}

/** Returns whether it had to be created. */
export async function createPublication(db: Queryable, name: string): Promise<boolean> {
  if ((await db.query('SELECT FROM pg_publication WHERE pubname = $1', [name])).rowCount === 1) return false;
  await db.query(`CREATE PUBLICATION ${quoteIdentifier(name)}`).catch((error: unknown) => {
    if (errorCode(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    throw new ConfigurationError('postgres_privilege', `cannot create the publication: ${describeError(error)}`, {
      fix: `As the tables' owner: CREATE PUBLICATION ${quoteIdentifier(name)} FOR TABLE <the views' tables>;`,
    });
  });
  return true;
}

export async function readPublication(db: Queryable, name: string): Promise<Member[]> {
  const { rows } = await db.query<Member>(
    `SELECT c.oid, format('%I.%I', n.nspname, c.relname) AS "sqlName", p.xmin::text || '/' || r.oid AS revision,
       pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot
         AND to_jsonb(r) ->> 'prqual' IS NULL AND to_jsonb(r) ->> 'prattrs' IS NULL AS whole
     FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid
     JOIN pg_class c ON c.oid = r.prrelid JOIN pg_namespace n ON n.oid = c.relnamespace
     WHERE pubname = $1`,
    [name],
  );
  return rows;
}

/**
 * Makes the publication hold just `tables`, as far as this user may. Postgres refuses updates and deletes on a
 * published table without a replica identity, so pass only tables that have one: any other is taken out.
 */
export async function syncPublication(db: Queryable, name: string, tables: readonly Table[]): Promise<Member[]> {
  const members = await readPublication(db, name);
  const alter = `ALTER PUBLICATION ${quoteIdentifier(name)}`;
  const drops = members.filter(({ oid }) => !tables.some((table) => table.oid === oid));
  const additions = tables.filter(({ oid }) => !members.some((member) => member.oid === oid));
  const statements = new Set([
    ...drops.map(({ sqlName }) => `${alter} DROP TABLE ${sqlName}`),
    // The lock waits out open writers: what they wrote before the table was published would never be sent.
    ...additions.map(({ sqlName }) => `LOCK ${sqlName} IN SHARE MODE; ${alter} ADD TABLE ${sqlName}`),
  ]);
  for (const sql of statements) {
    await inTransaction(db, () => db.query(`SET LOCAL lock_timeout = '250ms'; ${sql}`)).catch((error: unknown) => {
      if (errorCode(error) !== INSUFFICIENT_PRIVILEGE && errorCode(error) !== LOCK_NOT_AVAILABLE) throw error;
    });
  }
  return statements.size > 0 ? readPublication(db, name) : members;
}

export function publicationProblem(name: string, table: Table, member: Member | undefined): Finding | undefined {
  const publication = quoteIdentifier(name);
  if (!member) {
    return {
      level: 'problem',
      message: `${table.sqlName} is not in the publication ${name}: ${table.user} does not own both, or a long transaction holds the table`,
      fix: `BEGIN; LOCK ${table.sqlName} IN SHARE MODE; ALTER PUBLICATION ${publication} ADD TABLE ${table.sqlName}; COMMIT;`,
    };
  }
  if (member.whole) return undefined;
  return {
    level: 'problem',
    message: `the publication ${name} leaves out some changes to ${table.sqlName}`,
    fix: `DROP PUBLICATION ${publication}; then create it again with no options, row filters or column lists.`,
  };
}
