// Stored values as the app may see them.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../actions/core';
import { nameInApp } from '../drivers/knex-names';
import type { Filter } from '../sanitize/filter';
import { JsonCopier, storableText } from '../sanitize/json-copy';
import { sanitize } from '../sanitize/sanitize';
import { FILTERED } from '../sanitize/secrets';
import { codecFor } from '../tables/codec';
import type { Column } from '../tables/columns';
import { isPlainObject } from '../validation';
import { knownTable, untypedColumn, type KnownTable } from './read/table';
import { isHidden, textIn, type StoredRow, type StoredValue } from './stored';
import { triggersFor } from './triggers';

interface Setting {
  /** More of the same row. It is not shown, but the filter goes by a value's neighbours too. */
  beside?: StoredRow;
  /** The column that names its values has been erased or pruned. */
  isUnnamed?: boolean;
  /** By default, the runtime's. */
  filter?: Filter;
}

/** For one table: gives a stored row or key in an entity row's form, with secrets filtered. */
export type Show = (stored: StoredRow) => Record<string, unknown>;

export type ShowIn = (stored: StoredRow, setting?: Setting) => Record<string, unknown>;

const SECRET_NAME = { optionName: 'password' };

const NUMBER = /^(-?(\d[\d.]*(e[+-]?\d+)?|Infinity)|NaN)$/i;

export async function showerFor(core: Core, table: string): Promise<Show> {
  const show = showerOf(core, await knownTable(core, table));
  return (stored) => show(stored);
}

export function showerOf(core: Core, { secrets, columns }: KnownTable): ShowIn {
  const { driver, dialect } = core.database;
  const codec = codecFor(driver);
  const triggers = triggersFor(dialect);
  const keys = new Map<string, string>();

  function keyOf(name: string): string {
    if (!keys.has(name)) keys.set(name, nameInApp(driver, name));
    return keys.get(name) as string;
  }

  const isSecret = (name: string, stored: StoredValue): boolean =>
    stored !== null && (typeof stored !== 'string' || secrets.has(name));

  /** Also a kept one, which may be the name that makes its neighbour a secret. */
  function valueOf(name: string, stored: StoredValue): unknown {
    if (stored === null) return null;
    if (isHidden(stored)) return FILTERED;
    const text = triggers.toCodecText(textIn(stored) as string);
    const column = columns.get(name) ?? untypedColumn(name);
    if (dialect.name === 'postgres' && !mayBeOf(column, text)) return text;
    try {
      return codec.fromText(column, text).value;
    } catch {
      // The column had another type then.
      return text;
    }
  }

  return (stored, { beside, isUnnamed, filter = core.filter } = {}) => {
    const row = Object.fromEntries(
      Object.entries({ ...beside, ...stored }).map(([name, value]) => [
        keyOf(name),
        valueOf(name, value),
      ]),
    );
    const { value } = sanitize({ ...(isUnnamed && SECRET_NAME), ...row }, { filter });
    const shown = withTypesOf(row, value) as typeof row;
    return Object.fromEntries(
      Object.entries(stored).map(([name, cell]) => [
        keyOf(name),
        isSecret(name, cell) ? FILTERED : shown[keyOf(name)],
      ]),
    );
  };
}

/** Parsers trust their input, and would make false, NaN or nothing of what an earlier type wrote. */
function mayBeOf({ kind, type }: Column, text: string): boolean {
  if (kind === 'boolean') return text === 't' || text === 'f';
  if (kind === 'number') return NUMBER.test(text);
  if (type.endsWith('[]')) return /^[[{]/.test(text);
  if (type === 'bytea') return text.startsWith('\\x');
  if (type.startsWith('interval')) return /^-?\d+(:| (year|mon|day))/.test(text);
  return type !== '';
}

/** The filter gives JSON. Whatever it left alone becomes the Date, Buffer or NaN that it was. */
function withTypesOf(original: unknown, filtered: unknown): unknown {
  if (original === null) return null;
  if (Array.isArray(original)) {
    if (!Array.isArray(filtered)) return filtered;
    return original.map((item, at) => withTypesOf(item, filtered[at]));
  }
  if (isPlainObject(original)) {
    if (!isPlainObject(filtered)) return filtered;
    return Object.fromEntries(
      Object.entries(original).map(([key, item]) => [
        key,
        withTypesOf(item, filtered[storableText(key)]),
      ]),
    );
  }
  const isUntouched =
    original === filtered || isDeepStrictEqual(new JsonCopier().copyAll(original), filtered);
  return isUntouched ? original : filtered;
}
