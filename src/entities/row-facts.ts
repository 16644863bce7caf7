// What an event keeps of its row, so that replay can arrive at the very same one.
import { isDeepStrictEqual, types } from 'node:util';
import { hasZone, readTime } from '../sql/times';
import { constantDefault, type Cell, type Cells } from '../tables/values';
import type { Catalog } from './catalog';
import type { EntityTable, Field } from './entity-table';
import type { RowFacts } from './events-table';
import { isValueOf } from './transition';
import type { EventRecord, State } from './types';
import { withholdSecrets } from './withheld';

interface Write {
  /** The row that `apply` was given. */
  before: Cells | null;
  changes: Cells;
  /** Those that come out otherwise from the data as it is read back. */
  reordered?: Cells;
  after: Cells;
  isFirst: boolean;
}

/** Undefined where replay needs nothing but the event. */
export function factsOf(
  catalog: Catalog,
  table: EntityTable,
  event: EventRecord,
  { before, changes, reordered, after, isFirst }: Write,
): RowFacts | undefined {
  const facts: RowFacts = isFirst ? startOf(table, before ?? after, before ? {} : changes) : {};
  if (isFirst && before) facts.existed = true;
  for (const field of table.sourced) {
    const { key } = field;
    const [was, is] = [before?.[key], after[key] as Cell];
    const expected = reordered?.[key] ?? changes[key] ?? was ?? is;
    if (
      !foretells(table, field, expected, is) ||
      (expected !== was && expected !== is && spellsData(expected, event))
    )
      (facts.stored ??= {})[key] = table.codec.isPlain(field, is)
        ? [expected.value, is.value]
        : [expected.value, is.value, is.text as string];
  }
  for (const field of table.fields) {
    const was = before?.[field.key];
    const wall = was && clockTimeOf(table, field, was);
    // Also 0, since none at all is the mark of the first release.
    if (wall) (facts.offsets ??= []).push([field.key, Number(was.value) - wall.getTime()]);
  }
  if (Object.keys(facts).length === 0) return undefined;
  if (!catalog.core.keyring.canSeal) withholdSecrets(catalog.core, event, facts, isDefault);
  return facts;

  function isDefault(key: string): boolean {
    const constant = constantDefault(table.field(key) as Field);
    return !!constant && isDeepStrictEqual(constant.value, facts.start?.[key]);
  }
}

/** For a `timestamp` with no zone: its clock time, as if that were in UTC. */
export function clockTimeOf(
  { codec }: EntityTable,
  field: Field,
  { text }: Cell,
): Date | undefined {
  const isClockTime = text && field.kind === 'time' && codec.isZoneless(field) && !hasZone(text);
  return isClockTime ? readTime(text) : undefined;
}

function startOf(table: EntityTable, row: Cells, changes: Cells): RowFacts {
  const start: State = {};
  const exact: Record<string, string> = {};
  for (const field of table.sourced.filter(({ key }) => !(key in changes))) {
    const cell = row[field.key] as Cell;
    start[field.key] = cell.value;
    if (!table.codec.isPlain(field, cell)) exact[field.key] = cell.text as string;
  }
  return { start, exact };
}

/** Whether writing `expected` anywhere, at any time, gives what is stored. */
function foretells({ codec }: EntityTable, field: Field, expected: Cell, stored: Cell): boolean {
  if (expected.text !== undefined) return expected.text === stored.text;
  const { value, given } = expected;
  // Other text is read in the session's zone, or has digits that its Date lacks.
  if (types.isDate(value) && typeof given === 'string' && given !== value.toISOString())
    return false;
  return isDeepStrictEqual(value, stored.value) && codec.isPlain(field, stored);
}

/** JSON text that was made of the event's data. Stored as jsonb, that comes back with its keys in another order. */
function spellsData({ value }: Cell, { data }: EventRecord): boolean {
  return typeof value === 'string' && /^[[\s]*\{.*,/s.test(value) && !isValueOf(data, value);
}
