import type { ColumnType, ScalarKind } from '@readside/core';
import type { Queryable } from './connect.ts';

/** Built-in types by their name in `pg_catalog`. */
const KINDS: Record<string, Exclude<ScalarKind, 'enum'>> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'bigint',
  float4: 'float',
  float8: 'float',
  numeric: 'numeric',
  bool: 'boolean',
  json: 'json',
  jsonb: 'json',
  timestamp: 'timestamp',
  timestamptz: 'timestamp',
  date: 'date',
  bytea: 'bytea',
  uuid: 'uuid',
  text: 'text',
  varchar: 'text',
  name: 'text',
  bpchar: 'char',
  // Fixed-width digits, so it sorts as text does.
  time: 'text',
};

interface TypeRow {
  oid: number;
  builtIn: string | null;
  base: number;
  element: number;
  delimiter: string;
  labels: string[] | null;
}

export interface ResolvedType {
  type: ColumnType;
  /** The oid that a query result reports, which for a domain is that of its base type. */
  baseOid: number;
}

export async function resolveTypes(db: Queryable, oids: readonly number[]): Promise<Map<number, ResolvedType>> {
  const { rows } = await db.query<TypeRow>(
    `WITH RECURSIVE wanted(oid) AS (
       SELECT unnest($1::oid[])
       UNION SELECT unnest(ARRAY[typbasetype, typelem]) FROM pg_type JOIN wanted USING (oid)
     )
     SELECT oid, typbasetype AS base, typdelim::text AS delimiter,
            CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text END AS "builtIn",
            CASE WHEN typoutput = 'array_out'::regproc THEN typelem ELSE 0 END AS element,
            CASE WHEN typtype = 'e' THEN
              ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
            END AS labels
     FROM pg_type t JOIN wanted USING (oid)`,
    [oids],
  );
  const byOid = new Map(rows.map((row) => [row.oid, row]));

  function resolve(oid: number): ResolvedType {
    const row = byOid.get(oid);
    if (row?.base) return resolve(row.base);
    if (row?.labels) return { baseOid: oid, type: { kind: 'enum', labels: row.labels } };
    if (row?.element) {
      return { baseOid: oid, type: { kind: 'array', element: resolve(row.element).type, delimiter: row.delimiter } };
    }
    return { baseOid: oid, type: { kind: KINDS[row?.builtIn ?? ''] ?? 'other' } };
  }
  return new Map(oids.map((oid) => [oid, resolve(oid)]));
}
