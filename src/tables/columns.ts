import type { Dialect } from '../sql/dialect';
import type { Executor } from '../sql/sql';
import { identifier, join, onAppTable, raw, sql, type Sql } from '../sql/sql';

export type ColumnKind = 'number' | 'boolean' | 'time' | 'date' | 'json' | 'text' | 'other';

export interface Column {
  name: string;
  /** As the database names it. */
  type: string;
  kind: ColumnKind;
  generated: boolean;
  /** The default as SQL, or null. */
  defaultSql: string | null;
}

const KINDS: [RegExp, ColumnKind][] = [
  [/\[\]$/, 'other'],
  [/^bool/, 'boolean'],
  [/^((small|big|tiny)?int(eger)?\b|numeric|decimal|real|double|float)/, 'number'],
  [/^(timestamp|datetime)/, 'time'],
  [/^date$/, 'date'],
  [/^jsonb?$/, 'json'],
  [/^(text|(var)?char|uuid|citext)/, 'text'],
];

/** `users` or `app.users`, quoted. */
export function tableIdentifier(table: string): Sql {
  return onAppTable(join(table.split('.').map(identifier), '.'));
}

/** The columns of one of the app's tables. None where there is no such table. */
export async function columnsOf(
  executor: Executor,
  dialect: Dialect,
  table: string,
): Promise<Column[]> {
  const rows = await executor.rows(
    dialect.name === 'postgres'
      ? onAppTable(sql`select attname::text as name, format_type(atttypid, atttypmod) as type,
            pg_get_expr(adbin, adrelid) as fallback, attgenerated <> '' as generated
          from pg_attribute left join pg_attrdef on adrelid = attrelid and adnum = attnum
          where attrelid = to_regclass(${tableIdentifier(table).text})
            and attnum > 0 and not attisdropped
          order by attnum`)
      : sql`select name, type, dflt_value as fallback, hidden > 1 as generated
          from pragma_table_xinfo(${table})`,
  );
  return rows.map(({ name, type, fallback, generated }) => ({
    name: name as string,
    type: type as string,
    kind: KINDS.find(([pattern]) => pattern.test((type as string).toLowerCase()))?.[1] ?? 'other',
    generated: Boolean(generated),
    defaultSql: fallback as string | null,
  }));
}

/** `*`, and on SQLite the big integers again as text, since its drivers would round them. */
export function allColumns(dialect: Dialect, columns: Column[], idColumn: string): Sql {
  const big = columns.filter(
    ({ name, kind, type }) => kind === 'number' && (name === idColumn || /big/i.test(type)),
  );
  if (dialect.name === 'postgres') return raw('*');
  const exact = big
    .map(({ name }) => identifier(name))
    .map((column) => sql`cast(${column} as text) as ${column}`);
  return join([raw('*'), ...exact]);
}

/** A default that is a plain literal. Undefined for one that is computed, like `now()`. */
export function constantDefault({ defaultSql, kind }: Column): unknown {
  if (defaultSql === null || /^null\b/i.test(defaultSql)) return null;
  const [, quoted, bare] =
    /^(?:'((?:[^']|'')*)'(?:::.+)?|(-?[\d.]+|true|false))$/i.exec(defaultSql) ?? [];
  const text = quoted?.replaceAll("''", "'") ?? bare;
  if (text === undefined || kind === 'other') return undefined;
  return fromDatabase(kind, text);
}

/** One form for each kind of column, whichever database or driver the value comes from. */
export function fromDatabase(kind: ColumnKind, value: unknown): unknown {
  if (kind === 'date') return toDate(value)?.toISOString().slice(0, 10) ?? value ?? null;
  if (kind !== 'json' || typeof value !== 'string') return normalize(kind, value);
  try {
    return JSON.parse(value);
  } catch {
    return value;
  }
}

/** A value from the app, as it will be read back. What makes no sense is left for the database. */
export function normalize(kind: ColumnKind, value: unknown): unknown {
  if (value === null || value === undefined) return null;
  switch (kind) {
    case 'number':
      return typeof value === 'string' || typeof value === 'bigint'
        ? toNumber(String(value))
        : value;
    case 'boolean':
      return BOOLEANS.get(typeof value === 'string' ? value.toLowerCase() : value) ?? value;
    case 'time':
      return toDate(value) ?? value;
    case 'date':
      // Any other time means a day only in some zone, so it is settled once, when it is written.
      return isMidnightUtc(value) ? value.toISOString().slice(0, 10) : value;
    case 'json':
      // With Knex, JSON is often passed as text.
      return typeof value === 'string' && /^\s*[[{]/.test(value)
        ? fromDatabase(kind, value)
        : (JSON.parse(JSON.stringify(value)) as unknown);
    case 'text':
      if (value instanceof Date) return value.toISOString();
      if (typeof value === 'string' || Buffer.isBuffer(value)) return value;
      return typeof value === 'bigint' ? String(value) : JSON.stringify(value);
    default:
      return value;
  }
}

export function toDatabase(kind: ColumnKind, value: unknown): unknown {
  if (kind === 'date' && value instanceof Date) {
    // The local day, as pg reads and writes it.
    return new Date(value.getTime() - value.getTimezoneOffset() * 60_000)
      .toISOString()
      .slice(0, 10);
  }
  return kind === 'json' && value !== null ? JSON.stringify(value) : value;
}

function isMidnightUtc(value: unknown): value is Date {
  return value instanceof Date && value.getTime() % 86_400_000 === 0;
}

const BOOLEANS = new Map<unknown, boolean>([
  [1, true],
  ['1', true],
  ['true', true],
  [0, false],
  ['0', false],
  ['false', false],
]);

/** Stays text where a JavaScript number would lose digits. */
function toNumber(text: string): number | string {
  if (!/^-?\d+(\.\d+)?$/.test(text)) return text;
  const number = Number(text);
  const digits = text.replace(/\.0*$|(\.\d*?)0+$/, '$1').replace(/^[-0.]+|\./g, '').length;
  return digits <= 15 || String(number) === text ? number : text;
}

function toDate(value: unknown): Date | undefined {
  if (!(value instanceof Date) && typeof value !== 'string' && typeof value !== 'number') {
    return undefined;
  }
  // SQLite's own timestamps are in UTC, and don't say so.
  const zoneless = typeof value === 'string' && /^\d{4}-\d\d-\d\d[ T][\d:.]+$/.test(value);
  const date = new Date(zoneless ? `${value.replace(' ', 'T')}Z` : value);
  return Number.isNaN(date.getTime()) ? undefined : date;
}
