// Events in format 1 hold a row's values as JavaScript had them: rounded, and read in a zone that
// they don't name. A row that those could have come from is sound, and must be left as it is.
import { isDeepStrictEqual, types } from 'node:util';
import { isSameJson, type Cell, type Cells } from '../tables/values';
import { isObject } from '../validation';
import type { EntityTable, Field } from './entity-table';
import type { RowFacts } from './events-table';

const QUARTER_HOUR = 900_000;
const WIDEST_GAP = 26 * 3_600_000;

/** Without the times that were misread: those before the year 100, and those with seconds in their offset. */
export function soundFacts(facts: RowFacts): RowFacts {
  const isInvalid = (value: unknown): boolean => types.isDate(value) && Number.isNaN(+value);
  const start = Object.entries(facts.start ?? {}).filter(([, value]) => !isInvalid(value));
  const stored = Object.entries(facts.stored ?? {}).filter(
    ([, [expected, value, text]]) =>
      text !== undefined ||
      !(
        isInvalid(value) ||
        (types.isDate(expected) && types.isDate(value) && expected.getUTCFullYear() < 100)
      ),
  );
  return { ...facts, start: Object.fromEntries(start), stored: Object.fromEntries(stored) };
}

/** It wrote times and numbers as it had understood them, and not as they were given. */
export function asFirstWritten(table: EntityTable, changes: Cells): Cells {
  const written = Object.entries(changes).map(([key, cell]): [string, Cell] =>
    cell.text === undefined && table.field(key)?.kind !== 'json' && cell.given !== undefined
      ? [key, { value: cell.value }]
      : [key, cell],
  );
  return Object.fromEntries(written);
}

export function couldHaveBeenRead(
  { codec }: EntityTable,
  field: Field,
  { value }: Cell,
  held: Cell,
): boolean {
  if (isRoundingOf(value, held.value) || isSameJson(value, held.value)) return true;
  if (field.kind === 'time' && (typeof value === 'string') !== (typeof held.value === 'string'))
    return couldBeAnotherZone(new Date(value as string), new Date(held.value as string));
  // On SQLite, the milliseconds that Knex stores for a day were read as the day in UTC.
  if (field.kind === 'date' && /^[ir]\d/.test(held.text ?? ''))
    return value === new Date(Number(held.text?.slice(1))).toISOString().slice(0, 10);
  if (codec.isZoneless(field) && couldBeAnotherZone(value, held.value)) return true;
  if (!types.isDate(value) || !types.isDate(held.value)) return false;
  // pg wrote local mean time without the seconds of its offset.
  const isMeanTime = value.getUTCFullYear() < 1973 && Math.abs(+value - +held.value) < 60_000;
  const isMisread =
    held.value.getUTCFullYear() < 100 && couldBeAnotherZone(value, new Date(held.text ?? ''));
  return isMeanTime || isMisread;
}

export function couldBeAnotherZone(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => couldBeAnotherZone(item, b[at]));
  if (!types.isDate(a) || !types.isDate(b)) return isDeepStrictEqual(a, b);
  const gap = Math.abs(+a - +b);
  // Before the 1970s, zones had offsets of any size.
  return gap <= WIDEST_GAP && gap % (a.getUTCFullYear() < 1973 ? 1000 : QUARTER_HOUR) === 0;
}

/** Alike, but for the digits that a JavaScript number drops on one side. */
function isRoundingOf(a: unknown, b: unknown): boolean {
  if (typeof a === 'number' && typeof b === 'string') return b.length > 15 && Number(b) === a;
  if (typeof a === 'string' && typeof b === 'number') return isRoundingOf(b, a);
  if (isDeepStrictEqual(a, b)) return true;
  const areAlike = (Array.isArray(a) && Array.isArray(b)) || (isObject(a) && isObject(b));
  if (!areAlike || types.isDate(a) || types.isDate(b)) return false;
  const [left, right] = [a, b] as [Record<string, unknown>, Record<string, unknown>];
  const keys = Object.keys(left);
  return (
    keys.length === Object.keys(right).length &&
    keys.every((key) => isRoundingOf(left[key], right[key]))
  );
}
