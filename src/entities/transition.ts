import { isDeepStrictEqual, types } from 'node:util';
import { RduxError, type FieldErrors } from '../errors';
import { cellOf, copyValue, stateOf, type Cells } from '../tables/values';
import { isObject, listErrors, validate } from '../validation';
import type { EntityTable } from './entity-table';
import type { EventRecord, EventType, State, StateCheck } from './types';

/**
 * What `apply` gives, as it is: some keys may be no columns. Undefined where it changed the state
 * that it was given, and returned nothing.
 */
export function applyEvent(
  type: EventType,
  row: Cells | null,
  event: EventRecord,
): object | undefined {
  if (!type.apply) return columnsIn(type, event.data);
  const state = row && stateOf(row);
  const returned: unknown = type.apply(state, event.data, event);
  const isLost = (returned ?? null) === null && row && !isDeepStrictEqual(state, stateOf(row));
  return isLost ? undefined : columnsIn(type, returned);
}

function columnsIn(type: EventType, applied: unknown): object {
  const changes = applied ?? {};
  if (isObject(changes) && !types.isPromise(changes)) return changes;
  throw new RduxError(
    'INVALID_DEFINITION',
    `In '${type.name}', \`apply\` must return an object of the columns that change, not a promise.`,
  );
}

export function returnsNothing({ name }: EventType): RduxError {
  return new RduxError(
    'INVALID_DEFINITION',
    `In '${name}', \`apply\` changes the state that it is given, which has no effect. Return the columns that change.`,
  );
}

/**
 * The columns that an event sets, timestamps included. What is no column is dropped. One that is
 * handed back as it was keeps its cell of `before`, and with that the digits that its value lacks.
 */
export function changesOf(
  table: EntityTable,
  applied: object,
  { createdAt: at, data }: EventRecord,
  before: Cells | null,
): Cells {
  const { timestamps } = table;
  const values = {
    ...(timestamps && { [timestamps.updated.key]: at }),
    ...(timestamps && !before && { [timestamps.created.key]: at }),
    ...applied,
  };
  const changes: Cells = {};
  for (const [name, value] of Object.entries(values)) {
    const field = table.field(name);
    if (!field || value === undefined) continue;
    const [given, was] = [copyValue(value), before?.[field.key]];
    // 10 is no change of `10.00`, nor null of JSON's null, unless the event itself says so.
    const isStated =
      (typeof given === 'number' || given === null) && (data as State | null)?.[name] === given;
    if (
      was &&
      isDeepStrictEqual(given, was.value) &&
      (!isStated || table.codec.isPlain(field, was))
    ) {
      changes[field.key] = was;
      continue;
    }
    const isVerbatim = typeof given === 'string' && isValueOf(data, given);
    const sources =
      before && field.kind === 'json' && !isVerbatim ? jsonIn(table, before, field.key) : undefined;
    changes[field.key] = cellOf(field, given, sources);
  }
  return changes;
}

/** Whether the event's data has this very value, so that `apply` did not make it. */
export function isValueOf(data: unknown, value: unknown): boolean {
  return Object.values(Object(data) as object).some((item) => isDeepStrictEqual(item, value));
}

/** The texts of a row's JSON columns, that of `first` first. */
function jsonIn({ fields, codec }: EntityTable, row: Cells, first: string): string[] {
  const texts: string[] = [];
  for (const field of fields.filter(({ kind }) => kind === 'json')) {
    const cell = row[field.key];
    const sent = cell && codec.write(field, cell);
    texts[field.key === first ? 'unshift' : 'push'](typeof sent === 'string' ? sent : 'null');
  }
  return texts;
}

export async function findStateErrors(
  checks: (StateCheck<State> | undefined)[],
  state: State,
): Promise<FieldErrors | undefined> {
  for (const check of checks) {
    if (!check) continue;
    const verdict: unknown =
      '~standard' in check ? (await validate(check, state)).errors : await check(state);
    if (verdict === false) return { base: ['is not valid'] };
    if (typeof verdict === 'string') return { base: [verdict] };
    if (isObject(verdict) && Object.keys(verdict).length > 0) {
      return Object.fromEntries(
        Object.entries(verdict).map(([key, text]) => [key, [text].flat().map(String)]),
      );
    }
  }
  return undefined;
}

export function invalidEvent(type: EventType, errors: FieldErrors): RduxError {
  return new RduxError(
    'INVALID_EVENT',
    `Event '${type.name}' is not valid: ${listErrors(errors)}`,
    {
      errors,
    },
  );
}
