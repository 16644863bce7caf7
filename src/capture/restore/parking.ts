// Steps can wait for each other in a ring: two rows swap a unique value, or refer to one another.
// A value that is only there for a moment opens the ring, and the next round puts the right one in.
import { randomUUID } from 'node:crypto';
import { identifier, sql, type Sql } from '../../sql/sql';
import { dependantsOf, heldByDependants, type Dependant } from './dependants';
import { standingChanges } from './later';
import type { Step } from './steps';
import { unchangedRow, type Work } from './work';
import type { Writer } from './writer';

/** Whether it changed anything. */
export async function park(work: Work, writer: Writer, step: Step): Promise<boolean> {
  const { kind, table, rowKey, values } = step;
  const isFree = (column: string): boolean =>
    !table.column(column).generated && !table.key.some(({ name }) => name === column);
  const links = table.constraints.foreignKeys
    .flatMap(({ child, columns }) => (child === table.name ? columns : []))
    .filter(isFree);
  if (kind === 'insert') {
    const set = links.filter((column) => (values.get(column) ?? null) !== null);
    const choices =
      set.length > 1
        ? [
            set,
            ...set.map((one) => [one]),
            ...set.map((one) => set.filter((other) => other !== one)),
          ]
        : [set];
    for (const nulled of set.length > 0 ? choices : []) {
      const without = new Map([
        ...values,
        ...nulled.map((column): [string, null] => [column, null]),
      ]);
      if (await writer.attempt(table.inserts([without]))) return true;
    }
    return false;
  }

  const indexed = table.constraints.uniques.flatMap(({ columns }) => columns);
  // An index on a generated column depends on columns that it does not name.
  const sources = indexed.some((column) => table.column(column).generated)
    ? [...values.keys()]
    : [];
  let isParked = false;
  for (const column of new Set([...indexed, ...links, ...sources].filter(isFree))) {
    if (kind === 'update' && !values.has(column)) continue;
    for (const value of standIns(step, column, links.includes(column))) {
      const asText = new Map([[column, value === null ? null : '']]);
      const held = await heldByDependants(work, [
        { kind: 'update', table, rowKey, values: asText },
      ]);
      if (held.size > 0) continue;
      if (!(await writer.attempt(table.updates([{ rowKey, values: new Map([[column, value]]) }]))))
        continue;
      isParked = true;
      break;
    }
  }
  return isParked;
}

/**
 * A row may refer to the one that has its parent's value for now: the actions passed that value on, or it
 * was pointed back too early. It lets go until the parent has that again. Gives whether any did.
 */
export async function unhookDependants(
  work: Work,
  writer: Writer,
  steps: Step[],
): Promise<boolean> {
  let isUnhooked = false;
  for await (const dependant of dependantsOf(work, steps)) {
    const { table, rowKey, columns } = dependant;
    // Any other is in the way for good.
    if (!(await isRestorable(work, dependant))) return isUnhooked;
    const values = new Map(
      columns.filter((one) => !table.key.includes(table.column(one))).map((one) => [one, null]),
    );
    if (
      values.size === 0 ||
      (await heldByDependants(work, [{ kind: 'update', table, rowKey, values }])).size > 0
    )
      continue;
    if (await writer.attempt(table.updates([{ rowKey, values }]))) isUnhooked = true;
  }
  return isUnhooked;
}

/** Whether the actions changed its reference, or it has had that since before them. */
async function isRestorable(work: Work, { table, rowKey, columns }: Dependant): Promise<boolean> {
  const { log, since, request } = work;
  for await (const changes of log.ofRows(table.name, [rowKey], since, request))
    if (changes.some(({ beforeRow }) => columns.some((one) => Object.hasOwn(beforeRow ?? {}, one))))
      return true;

  // The next round takes the reference from the log, so letting go must be recorded.
  const { state } = table;
  const isRecorded = state?.coverage === 'captured' && !state.stale?.misses;
  if (!isRecorded || !columns.every((one) => table.counts(one))) return false;
  const row = unchangedRow(table, rowKey);
  return (await standingChanges(work, [{ row, columns: new Set(columns) }])).size === 0;
}

function* standIns(
  { table, done }: Step,
  name: string,
  isLink: boolean,
): Generator<string | null | Sql> {
  yield null;
  const passed = done?.passedIn(name);
  if (typeof passed === 'string') yield passed;
  if (isLink) return;
  const { kind, type } = table.column(name);
  if (type.endsWith('range')) yield 'empty';
  const tag = table.dialect.name === 'sqlite' ? 't' : '';
  if (kind !== 'number')
    for (const length of type === 'uuid' ? [36] : [8, 2])
      yield `${tag}${randomUUID().slice(0, length)}`;
  else
    for (const beyond of [sql`max(${identifier(name)}) + 1`, sql`min(${identifier(name)}) - 1`])
      yield sql`(select ${beyond} from ${table.target})`;
}
