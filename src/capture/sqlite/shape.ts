// All that a captured table's triggers depend on.
import { identifier, literal, raw, sql, type Sql } from '../../sql/sql';
import { sqlite } from '../../sql/sqlite';
import { columnsOf, type Column } from '../../tables/columns';
import type { Rows } from '../types';
import type { Listed } from './catalog';
import { folded, partsOfIndex, unquoted } from './tokens';

export interface UniqueIndex {
  terms: { expression: Sql; column: Column | undefined; collation: string }[];
  where: Sql | undefined;
}

export interface Shape {
  name: string;
  columns: Column[];
  key: Column[];
  /** A name for the rowid that no column has taken, where there is a rowid. */
  rowid: string | undefined;
  /** The key is `integer primary key`. */
  keyIsRowid: boolean;
  notNull: Set<string>;
  uniques: UniqueIndex[];
}

interface IndexedRow {
  index_name: string;
  origin: string;
  definition: string | null;
  partial: number;
  seqno: number;
  name: string | null;
  coll: string;
}

export async function keyOf(executor: Rows, { name, virtual }: Listed): Promise<string[]> {
  if (virtual) return [];
  const rows = await executor.rows(
    sql`select name from pragma_table_info(${name}, 'main') where pk > 0 order by pk`,
  );
  return rows.map((row) => row.name as string);
}

export async function shapeOf(executor: Rows, table: Listed): Promise<Shape> {
  const { name, withoutRowid, virtual } = table;
  const columns = virtual ? [] : await columnsOf(executor, sqlite, name);
  const key = (await keyOf(executor, table)).flatMap((one) =>
    columns.filter((column) => column.name === one),
  );
  const required = virtual
    ? []
    : await executor.rows(sql`select name from pragma_table_info(${name}, 'main') where "notnull"`);
  const indexed = (await executor.rows(
    sql`select list.name as index_name, origin, partial, seqno, term.name, coll,
        (select sql from sqlite_master where type = 'index' and name = list.name) as definition
      from pragma_index_list(${name}, 'main') as list, pragma_index_xinfo(list.name, 'main') as term
      where list."unique" and term.key order by list.name, seqno`,
  )) as unknown as IndexedRow[];
  const taken = columns.map((column) => folded(column.name));
  return {
    name,
    columns,
    key,
    rowid: withoutRowid
      ? undefined
      : ['rowid', '_rowid_', 'oid'].find((one) => !taken.includes(one)),
    keyIsRowid: key.length === 1 && !indexed.some(({ origin }) => origin === 'pk'),
    notNull: new Set(required.map((row) => row.name as string)),
    uniques: indexed
      .filter(({ seqno }) => seqno === 0)
      .map((first) => {
        const terms = indexed.filter((term) => term.index_name === first.index_name);
        return uniqueIndex(first, terms, columns, taken);
      }),
  };
}

function uniqueIndex(
  { definition, partial }: IndexedRow,
  terms: IndexedRow[],
  columns: Column[],
  names: string[],
): UniqueIndex {
  const parts = partsOfIndex(definition ?? '');
  return {
    terms: terms.map(({ name, seqno, coll }) => ({
      expression: name === null ? expressionOf(parts.terms[seqno] ?? [], names) : identifier(name),
      column: columns.find((column) => column.name === name),
      collation: coll,
    })),
    where: partial === 1 ? expressionOf(parts.where, names) : undefined,
  };
}

/** Without a table's name before a column, or a string in double quotes, which better-sqlite3 refuses. */
export function expressionOf(tokens: string[], names: string[]): Sql {
  const isString = (token: string): boolean =>
    token.startsWith('"') && !names.includes(folded(unquoted(token)));
  const isQualifier = (at: number): boolean =>
    tokens[at + 1] === '.' && /^[a-z_"`[\u0080-\uffff]/i.test(tokens[at] ?? '');
  const strict = tokens
    .filter((_, at) => !isQualifier(at) && !isQualifier(at - 1))
    .map((token) => (isString(token) ? literal(unquoted(token)).text : token));
  return raw(`(${strict.join('')})`);
}
