import type { Dialect } from '../sql/dialect';
import type { Executor } from '../sql/sql';
import { identifier, join, onAppTable, sql, type Sql } from '../sql/sql';

export type ColumnKind = 'number' | 'boolean' | 'time' | 'date' | 'json' | 'text' | 'other';

export interface Column {
  name: string;
  /** As the database names it. For a domain, the type below it. */
  type: string;
  /** PostgreSQL's id for that type. */
  typeId: number;
  /** PostgreSQL's number for it. A later column has a higher one, and a restored dump closes the gaps. */
  number?: number;
  kind: ColumnKind;
  generated: boolean;
  /** A float whose text lacks digits, since the session's `extra_float_digits` is below 1. */
  isRounded?: boolean;
  /** The default as SQL, or null. */
  defaultSql: string | null;
}

const KINDS: [RegExp, ColumnKind][] = [
  [/\[\]$/, 'other'],
  [/^bool/, 'boolean'],
  [
    /^((unsigned )?(small|big ?|tiny|medium)?int(eger|\d)?\b|numeric|decimal|real|double|float)/,
    'number',
  ],
  [/^(timestamp|datetime)/, 'time'],
  [/^date$/, 'date'],
  [/^jsonb?$/, 'json'],
  [/^(text|(var)?char|uuid|citext)/, 'text'],
];

// From here on, PostgreSQL's types are the app's own, and their names tell nothing.
const FIRST_OWN_TYPE = 16_384;

/** `users` or `app.users`, quoted. */
export function tableIdentifier(table: string): Sql {
  return onAppTable(join(table.split('.').map(identifier), '.'));
}

/** The columns of one of the app's tables. None where there is no such table. */
export async function columnsOf(
  executor: Pick<Executor, 'rows'>,
  dialect: Dialect,
  table: string,
): Promise<Column[]> {
  const rows = await executor.rows(
    dialect.name === 'postgres'
      ? onAppTable(sql`with recursive typed as (
            select attnum, attname, attgenerated, atttypid as id, atttypmod as modifier, attrelid
              from pg_attribute where attrelid = ${relation(table)} and attnum > 0 and not attisdropped
            union all select attnum, attname, attgenerated, typbasetype, typtypmod, attrelid
              from typed join pg_type on oid = id and typtype = 'd')
          select attname as name, attnum, format_type(id, modifier) as type, id, pg_get_expr(adbin, adrelid) as fallback,
            (attgenerated <> '')::integer as generated,
            (typname in ('float4', 'float8') and current_setting('extra_float_digits')::integer < 1)::integer as rounded
          from typed join pg_type on pg_type.oid = id and typtype <> 'd'
            left join pg_attrdef on adrelid = attrelid and adnum = attnum
          order by attnum`)
      : sql`select name, type, 0 as id, dflt_value as fallback, hidden > 1 as generated
          from pragma_table_xinfo(${table})`,
  );
  return rows.map(({ name, attnum, type, id, fallback, generated, rounded }) => ({
    name: name as string,
    type: type as string,
    typeId: Number(id),
    number: Number(attnum ?? 0),
    kind: kindOf(type as string, Number(id)),
    generated: Number(generated) === 1,
    isRounded: Number(rounded) === 1,
    defaultSql: fallback as string | null,
  }));
}

/** The names of its primary key's columns, in the key's order. */
export async function primaryKeyOf(
  executor: Pick<Executor, 'rows'>,
  dialect: Dialect,
  table: string,
): Promise<string[]> {
  const rows = await executor.rows(
    dialect.name === 'postgres'
      ? onAppTable(sql`select attname as name from pg_constraint
          join pg_attribute on attrelid = conrelid and attnum = any (conkey)
          where conrelid = ${relation(table)} and contype = 'p' order by array_position(conkey, attnum)`)
      : sql`select name from pragma_table_info(${table}) where pk > 0 order by pk`,
  );
  return rows.map(({ name }) => name as string);
}

/** Whether a trigger of the app's may change a row after its write, where `returning` does not see it. */
export async function hasLateTriggers(
  executor: Pick<Executor, 'rows'>,
  dialect: Dialect,
  table: string,
): Promise<boolean> {
  const triggers = await executor.rows(
    dialect.name === 'postgres'
      ? onAppTable(sql`select tgname as name from pg_trigger
          where tgrelid = ${relation(table)} and not tgisinternal and tgtype & 2 = 0`)
      : sql`select name from sqlite_master where type = 'trigger' and tbl_name = ${table} collate nocase`,
  );
  return triggers.some(({ name }) => !(name as string).startsWith('rdux_'));
}

function relation(table: string): Sql {
  return sql`to_regclass(${tableIdentifier(table).text})`;
}

function kindOf(type: string, typeId: number): ColumnKind {
  if (typeId >= FIRST_OWN_TYPE) return /(^|\.)citext$/.test(type) ? 'text' : 'other';
  return KINDS.find(([pattern]) => pattern.test(type.toLowerCase()))?.[1] ?? 'other';
}
