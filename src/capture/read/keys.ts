// From a key as the app gives it to the `rowKey` under which that row's changes are stored.
import { types } from 'node:util';
import type { Core } from '../../actions/core';
import { nameInApp } from '../../drivers/knex-names';
import { isTextual, requireFilter } from '../../sql/conditions';
import { allOf, identifier, join, raw, sql, type Sql } from '../../sql/sql';
import { codecFor } from '../../tables/codec';
import { primaryKeyOf, tableIdentifier, type Column } from '../../tables/columns';
import { readJson } from '../../tables/values';
import { isObject } from '../../validation';
import { isHidden, textIn, type StoredRow } from '../stored';
import { triggersFor } from '../triggers';
import type { TableState } from '../types';
import { hasOneSpelling, spellingsOf, type KeyPart, type Spelling } from './key-parts';
import { hasHistory, knownTable, untypedColumn, type KnownTable } from './table';

/** An object of the primary key's columns, an array of their values, or the value of the only one. */
export type RowKey = KeyPart | object;

export interface KeyedTable extends KnownTable {
  key: Column[];
  /** It is still there, and a row can be looked up in it by this key. */
  isLive: boolean;
  /** Of its triggers. That is far slower to find out than all the rest. */
  state(): Promise<TableState | undefined>;
}

export interface RowRef {
  table: KeyedTable;
  rowKey: string;
  /** Finds it in the app's table. */
  where: Sql;
}

const MOST_SPELLINGS = 200;
const MEMBER_NAME = /("(?:[^"\\]|\\.)*"):(?:\[?"(?:[^"\\]|\\.)*"\]?|\w+)/g;

/** Undefined where no row can have that key. One of another shape than the table's is refused. */
export async function findRow(
  core: Core,
  known: KnownTable,
  given: unknown,
): Promise<RowRef | undefined> {
  const table = await withKey(core, known);
  if (table.key.length === 0) return undefined;
  const parts = partsOf(core, table, given);
  const names = table.key.map(({ name }) => nameInApp(core.database.driver, name)).join(', ');
  requireFilter(parts, 'key', `the primary key of '${table.name}', as in { ${names} }`);
  return rowWith(core, table, parts);
}

/**
 * The row that a resource names, if its type is a table that is or was captured. With `amongOthers`,
 * `id` is an object that may have more than the key's columns.
 */
export async function capturedRow(
  core: Core,
  type: string,
  id: unknown,
  { amongOthers = false } = {},
): Promise<RowRef | undefined> {
  if (!(await core.schema.knowsChanges()) || !(await hasHistory(core, type))) return undefined;
  const table = await withKey(core, await knownTable(core, type));
  const given = amongOthers ? membersFor(core, table, id as Record<string, unknown>) : id;
  const parts = table.key.length > 0 ? partsOf(core, table, given) : undefined;
  return parts && rowWith(core, table, parts);
}

export async function withKey({ database }: Core, table: KnownTable): Promise<KeyedTable> {
  const { dialect } = database;
  let names = table.columns.size > 0 ? await primaryKeyOf(database, dialect, table.name) : [];
  const isLive = names.length > 0;
  if (names.length === 0) {
    const [sample] = await database.rows(sql`select row_key from rdux_changes
      where table_name = ${table.name} order by table_name, row_key limit 1`);
    // An object would put names such as "2" first.
    const members = ((sample?.row_key ?? '') as string).matchAll(MEMBER_NAME);
    names = Array.from(members, ([, name = '']) => JSON.parse(name) as string);
  }
  const key = names.map((name) => table.columns.get(name) ?? untypedColumn(name));
  let survey: Promise<TableState[]> | undefined;
  const state = async (): Promise<TableState | undefined> =>
    (await (survey ??= triggersFor(dialect).survey(database, table.name)))[0];
  return { ...table, key, isLive, state };
}

/** Its values in the key's order. Undefined where it has another shape than the table's key. */
export function partsOf(core: Core, table: KeyedTable, given: unknown): KeyPart[] | undefined {
  const { key } = table;
  const whole = typeof given === 'string' && key.length > 1 ? readJson(given) : given;
  let parts: unknown[] = Array.isArray(whole) ? whole : [whole];
  if (isObject(whole) && !isKeyPart(whole)) {
    if (Object.keys(whole).length !== key.length) return undefined;
    parts = membersFor(core, table, whole);
  }
  if (parts.length !== key.length || !parts.every(isKeyPart)) return undefined;
  // As typed, `{"id":7}` stands for the object, unless the column could hold just that text.
  const isTyped = typeof whole === 'string' && key[0]?.kind === 'number' && /^[[{]/.test(whole);
  return isTyped && readJson(whole) !== whole ? partsOf(core, table, readJson(whole)) : parts;
}

/** Undefined where no row can have that key. */
export async function rowWith(
  core: Core,
  table: KeyedTable,
  parts: KeyPart[],
): Promise<RowRef | undefined> {
  const { database } = core;
  let candidates: Spelling[][] = [[]];
  for (const [at, column] of table.key.entries()) {
    const spellings = await spellingsOf(database, column, parts[at] as KeyPart);
    candidates = candidates
      .flatMap((start) => spellings.map((spelling) => [...start, spelling]))
      .slice(0, MOST_SPELLINGS);
  }
  const rows = candidates.map((spellings) => ({
    table,
    rowKey: rowKeyOf(
      table,
      spellings.map(({ text }) => text),
    ),
    where: allOf(
      table.key.map(({ name }, at) => sql`${identifier(name)} = ${spellings[at]?.value}`),
    ),
  }));
  if (rows.length === 0 || (rows.length === 1 && table.key.every(hasOneSpelling))) return rows[0];

  const checks = rows.map(
    ({ rowKey }, at) => sql`case when exists (select 1 from rdux_changes
      where table_name = ${table.name} and row_key = ${rowKey}) then 1 end as ${raw(`k${at}`)}`,
  );
  const [changed = {}] = await database.rows(sql`select ${join(checks)}`);
  return rows.find((_, at) => changed[`k${at}`]) ?? (await asInTable(core, table, rows)) ?? rows[0];
}

export function storedRow({ database }: Core, table: KeyedTable, rowKey: string): RowRef {
  const { driver, dialect } = database;
  const stored = parseRowKey(rowKey);
  const parts = table.key.map((column) => {
    const value = stored[column.name];
    const text = value === undefined || isHidden(value) ? null : textIn(value);
    if (text === null) return undefined;
    const cell = { value: null, text: triggersFor(dialect).toCodecText(text) };
    return sql`${identifier(column.name)} = ${codecFor(driver).write(column, cell)}`;
  });
  // The key has other columns by now, or has been erased, so the table's row can't be found by it.
  if (parts.length === 0 || parts.includes(undefined))
    return { table: { ...table, isLive: false }, rowKey, where: raw('1 = 0') };
  return { table, rowKey, where: allOf(parts as Sql[]) };
}

export function parseRowKey(rowKey: string): StoredRow {
  return JSON.parse(rowKey) as StoredRow;
}

/** The table may take another text for the same key, as where case or trailing zeros don't count. */
async function asInTable(
  { database }: Core,
  table: KeyedTable,
  rows: RowRef[],
): Promise<RowRef | undefined> {
  if (!table.isLive) return undefined;
  const own = triggersFor(database.dialect).rowKeyOf(
    table.key.map((column) => ({ column, value: identifier(column.name) })),
  );
  for (const row of rows) {
    const [live] = await database.rows(
      sql`select ${own} as row_key from ${tableIdentifier(table.name)} where ${row.where}`,
    );
    if (live) return { ...row, rowKey: live.row_key as string };
  }
  return undefined;
}

function membersFor(
  { database }: Core,
  { key }: KeyedTable,
  given: Record<string, unknown>,
): unknown[] {
  return key.map(
    ({ name }) => given[Object.hasOwn(given, name) ? name : nameInApp(database.driver, name)],
  );
}

function rowKeyOf({ key }: KeyedTable, texts: unknown[]): string {
  const members = key.map(({ name }, at) => `${JSON.stringify(name)}:${JSON.stringify(texts[at])}`);
  return `{${members.join(',')}}`;
}

function isKeyPart(value: unknown): value is KeyPart {
  if (types.isDate(value)) return !Number.isNaN(value.getTime());
  return isTextual(value) || typeof value === 'boolean' || types.isUint8Array(value);
}
