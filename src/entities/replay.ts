import { isDeepStrictEqual } from 'node:util';
import { RduxError } from '../errors';
import { sql, type Sql } from '../sql/sql';
import { constantDefault } from '../tables/columns';
import type { Catalog } from './catalog';
import { openEvent } from './content';
import type { EntityTable, Field } from './entity-table';
import { eventsTable, type RowFacts, type StoredEvent } from './events-table';
import { applyEvent, changesOf } from './transition';
import type { EntityId, State } from './types';

interface ReplayBounds {
  at?: Date;
  version?: number;
}

export interface Replayed {
  state: State | null;
  /** The events whose type is registered. */
  applied: number;
}

const PAGE = 500;

/** An entity's events, oldest first, a page at a time. */
export async function* history(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
): AsyncGenerator<StoredEvent[]> {
  for (let after = 0, more = true; more;) {
    const rows = await catalog.core.database.rows(
      sql`${eventsTable.select(
        sql`${eventsOf(table, id)} and version > ${after}`,
      )} order by version limit ${PAGE}`,
    );
    const page = rows.map(eventsTable.parse);
    yield page;
    after = page.at(-1)?.version ?? 0;
    more = page.length === PAGE;
  }
}

/** The events whose versions are within `reach` of `version`, as they are stored. */
export async function eventsAround(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  version: number,
  reach: number,
): Promise<StoredEvent[]> {
  const near = sql`${eventsOf(table, id)} and version between ${version - reach} and ${version + reach}`;
  const rows = await catalog.core.database.rows(sql`${eventsTable.select(near)} order by version`);
  return rows.map(eventsTable.parse);
}

export function eventsOf(table: EntityTable, id: EntityId): Sql {
  return sql`entity = ${table.entity.name} and entity_id = ${String(id)}`;
}

/** Folds the events into a state. `current` supplies only what events don't account for. */
export async function replay(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  current: State | null,
  { at, version = Infinity }: ReplayBounds = {},
): Promise<Replayed> {
  const replayed: Replayed = { state: null, applied: 0 };
  const accountedFor = new Set([table.id.key]);
  for await (const page of history(catalog, table, id)) {
    for (const stored of page) {
      if ((stored.version ?? 0) > version || (at && stored.createdAt > at)) return replayed;
      const { event, row } = await openEvent(catalog, stored);
      const base = replayed.state ?? {
        ...blankState(table, current),
        ...table.normalize(row.start ?? {}),
        [table.id.key]: id,
      };
      const before = replayed.state ?? (row.existed ? base : null);
      const type = catalog.events.find(event.name);
      if (type) replayed.applied++;
      else catalog.core.log.warnOnce(`Replay skips '${event.name}', which is not registered.`);

      const seen = row.unnamed ? { ...event, entityId: null } : event;
      const applied = type ? applyEvent(type, before, seen) : {};
      const changes = changesOf(table, applied, event.createdAt, before === null);
      const expected = { ...base, ...changes };
      for (const key in replayed.state ? changes : { ...row.start, ...changes })
        accountedFor.add(key);
      replayed.state = {
        ...expected,
        ...asStored(table, expected, row),
        ...pick(current, table.ignored),
        [table.version.key]: event.version,
      };
    }
  }
  // Of a column that was added or renamed later, and that no event sets, only the row knows.
  const others = table.sourced.filter(({ key, generated }) => generated || !accountedFor.has(key));
  return { ...replayed, state: replayed.state && { ...replayed.state, ...pick(current, others) } };
}

/** What the database made of a value holds only while `apply` still gives that value. */
function asStored(table: EntityTable, expected: State, { stored }: RowFacts): State | undefined {
  if (!stored) return undefined;
  const holding = Object.entries(stored).filter(([key, [then]]) =>
    isDeepStrictEqual(then, expected[key]),
  );
  return table.normalize(Object.fromEntries(holding.map(([key, [, value]]) => [key, value])));
}

function pick(row: State | null, fields: Field[]): State | null {
  return row && Object.fromEntries(fields.map(({ key }) => [key, row[key]]));
}

/** For columns added since the first event: the database gave existing rows their default. */
function blankState(table: EntityTable, current: State | null): State {
  const entries = table.fields.map((field): [string, unknown] => {
    const constant = field.generated ? undefined : constantDefault(field);
    return [field.key, constant === undefined ? (current?.[field.key] ?? null) : constant];
  });
  return { ...Object.fromEntries(entries), [table.version.key]: 0 };
}

export function matches(table: EntityTable, state: State | null, row: State | null): boolean {
  if (!state || !row) return state === row;
  const sameVersion = table.versionOf(state) === table.versionOf(row);
  return sameVersion && Object.keys(table.differences(state, row)).length === 0;
}

/** With no event type known, a replay is an empty row, and saving that would wipe the real one. */
export function requireKnownEvents({ applied }: Replayed, table: EntityTable, id: EntityId): void {
  if (applied > 0) return;
  throw new RduxError(
    'NOT_REGISTERED',
    `None of the events of ${table.entity.name} ${id} is known to this process. List them in \`register\`.`,
  );
}
