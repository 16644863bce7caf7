import { isDeepStrictEqual } from 'node:util';
import { FILTERED } from '../sanitize/secrets';
import { sql, type Sql } from '../sql/sql';
import { NULL, type Cell, type Cells } from '../tables/values';
import type { Catalog } from './catalog';
import { openEvent } from './content';
import type { EntityTable } from './entity-table';
import { eventsTable, type StoredEvent } from './events-table';
import { Projection } from './projection';
import { returnsNothing } from './transition';
import { copyOf } from './typed-json';
import type { EntityId } from './types';

interface ReplayBounds {
  at?: Date;
  version?: number;
}

export interface Replayed {
  cells: Cells | null;
  /** The events whose type is registered. */
  applied: number;
  /** The names of the others. */
  skipped: Set<string>;
  /** Columns of which the events say nothing, so that a row that is brought back takes their defaults. */
  unset: string[];
  /** Columns that a row that is brought back lacks in whole or in part, since they depend on a withheld secret. */
  lost: string[];
  isFirstRelease: boolean;
}

/** Replays with a stand-in for what is not known, which show the columns that depend on it. */
interface Shadows {
  secrets?: Projection;
  guesses?: Projection;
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

/** Folds the events into a row. `current` supplies only what events don't account for. */
export async function replay(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  current: Cells | null,
  { at, version = Infinity }: ReplayBounds = {},
): Promise<Replayed> {
  const { log } = catalog.core;
  const projection = new Projection(table, id, current);
  const counts = { applied: 0, skipped: new Set<string>() };
  const shadows: Shadows = {};
  for await (const page of history(catalog, table, id)) {
    for (const stored of page) {
      if ((stored.version ?? 0) > version || (at && stored.createdAt > at))
        return { ...counts, ...rowOf(table, projection, shadows, current, false) };
      const { event, row } = await openEvent(catalog, stored);
      const type = catalog.events.find(event.name);
      if (type) counts.applied++;
      else counts.skipped.add(event.name);
      if (!type && !table.entity.retired?.includes(event.name))
        log.warnOnce(`Replay skips '${event.name}', which is not registered.`);

      if (row.withheld) shadows.secrets ??= projection.shadow();
      const before = projection.cells;
      // `apply` may change the data that it is given.
      const data = (!before || shadows.secrets || shadows.guesses) && copyOf<unknown>(event.data);
      if (!projection.add(type, event, row) && type) log.warnOnce(returnsNothing(type).message);
      if (projection.guessed.size > 0) shadows.guesses ??= projection.secondGuess();
      for (const shadow of [shadows.secrets, shadows.guesses]) {
        try {
          shadow?.add(type, { ...event, data: copyOf(data) }, row);
        } catch {
          // It read the stand-in, so all that it sets is in doubt.
          (shadow as Projection).cells = inDoubt(projection.cells as Cells, before, shadow?.cells);
        }
      }
    }
  }
  return { ...counts, ...rowOf(table, projection, shadows, current, true) };
}

function inDoubt(after: Cells, before: Cells | null, shadow: Cells | null | undefined): Cells {
  return Object.fromEntries(
    Object.entries(after).map(([key, cell]) => [
      key,
      (isDeepStrictEqual(cell, before?.[key]) && shadow?.[key]) || { value: FILTERED },
    ]),
  );
}

function rowOf(
  table: EntityTable,
  { cells: projected, accountedFor, blanks, guessed, isFirstRelease }: Projection,
  { secrets, guesses }: Shadows,
  current: Cells | null,
  isWhole: boolean,
): Omit<Replayed, 'applied' | 'skipped'> {
  const row = {
    cells: projected && { ...projected },
    unset: [] as string[],
    lost: [] as string[],
    isFirstRelease,
  };
  if (!row.cells) return row;
  // A guess is the row's value today, which is right as long as no event has changed it.
  const shadows = [...guessed].some((key) => accountedFor.has(key))
    ? [secrets, guesses]
    : [secrets];
  for (const field of table.fields.filter((one) => one !== table.version && one !== table.id)) {
    const { key, generated } = field;
    const cell = row.cells[key] as Cell;
    const isDoubtful = shadows.some(
      (shadow) => shadow && !isDeepStrictEqual(cell.value, shadow.cells?.[key]?.value),
    );
    // Of a column that was added or renamed later, and that no event sets, only the row knows.
    const onlyRowKnows = isDoubtful || (isWhole && (generated || !accountedFor.has(key)));
    if (current && onlyRowKnows) row.cells[key] = current[key] as Cell;
    else if (cell.text && table.codec.isZoneless(field))
      row.cells[key] = { ...cell, ...table.codec.fromText(field, cell.text) };
    if (current) continue;
    // A JSON value lacks only its secret members.
    const isUnknown = isDoubtful && (field.kind !== 'json' || typeof cell.value !== 'object');
    if (isDoubtful) row.lost.push(key);
    if (isUnknown) row.cells[key] = NULL;
    if (isUnknown || blanks.has(cell)) row.unset.push(key);
  }
  return row;
}
