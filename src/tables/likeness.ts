import { isDeepStrictEqual, types } from 'node:util';
import { fromLocalClock, hasZone, readTime } from '../sql/times';
import { canonicalNumber, writeJson } from './numbers';
import { readJson, toBoolean } from './values';

/**
 * Whether two values of a column whose type is not known are one value. A driver and the app often
 * spell it in different types, and then the type that is not text tells the kind of column.
 */
export function meanTheSame(a: unknown, b: unknown): boolean {
  if (isDeepStrictEqual(a, b)) return true;
  return a !== null && b !== null && (spells(a, b) || spells(b, a));
}

function spells(other: unknown, value: unknown): boolean {
  if (typeof value === 'boolean') return toBoolean(other) === value;
  if (types.isDate(value))
    return other === value.getTime() || (typeof other === 'string' && spellsTime(other, value));
  if (typeof value === 'object')
    return (
      typeof other === 'string' && isDeepStrictEqual(readJson(other), readJson(writeJson(value)))
    );
  const isNumber = (one: unknown): one is number | bigint =>
    typeof one === 'number' || typeof one === 'bigint';
  if (!isNumber(value) || !(isNumber(other) || typeof other === 'string')) return false;
  const digits = canonicalNumber(String(value));
  return digits !== undefined && digits === canonicalNumber(String(other));
}

function spellsTime(text: string, time: Date): boolean {
  const read = readTime(text);
  if (!read || Number.isNaN(+time)) return false;
  return +read === +time || (!hasZone(text) && +fromLocalClock(read) === +time);
}

/** pg gives a `date` column as such a Date, which in UTC may be the day before. */
export function isStartOfLocalDay(value: unknown): value is Date {
  return types.isDate(value) && new Date(value).setHours(0, 0, 0, 0) === value.getTime();
}
