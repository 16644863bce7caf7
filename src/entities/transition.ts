import { RduxError, type FieldErrors } from '../errors';
import { isObject, listErrors, validate } from '../validation';
import type { EntityTable } from './entity-table';
import type { RowFacts } from './events-table';
import type { EventRecord, EventType, State, StateCheck } from './types';

/** What `apply` gives, as it is: some keys may be no columns. */
export function applyEvent(type: EventType, state: State | null, event: EventRecord): object {
  const changes: unknown = (type.apply ? type.apply(state, event.data, event) : event.data) ?? {};
  if (isObject(changes) && !(changes instanceof Promise)) return changes;
  throw new RduxError(
    'INVALID_DEFINITION',
    `In '${type.name}', \`apply\` must return an object of the columns that change, not a promise.`,
  );
}

/** The columns that an event sets, timestamps included. */
export function changesOf(table: EntityTable, applied: object, at: Date, isNew: boolean): State {
  const { timestamps } = table;
  return table.normalize({
    ...(timestamps && { [timestamps.updated.key]: at }),
    ...(timestamps && isNew && { [timestamps.created.key]: at }),
    ...applied,
  });
}

/** For a first event: the columns that it left to the database, or the row that was there already. */
export function startOf(table: EntityTable, row: State, changes: State = {}): State {
  const unset = table.sourced.filter(({ key }) => !(key in changes));
  return Object.fromEntries(unset.map(({ key }) => [key, row[key]]));
}

/** Adds to `facts` where the row as stored differs from what was expected of it. */
export function factsOf(
  table: EntityTable,
  facts: RowFacts,
  expected: State,
  after: State,
): RowFacts | undefined {
  const differences = Object.entries(table.differences(expected, after));
  if (differences.length === 0) return facts.start && facts;
  return {
    ...facts,
    stored: Object.fromEntries(
      differences.map(([key, value]) => [key, [expected[key] ?? null, value]]),
    ),
  };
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
