import { RduxError } from '../errors';
import { toTime } from '../sql/conditions';
import { sql } from '../sql/sql';
import { stateOf, type Cell, type Cells } from '../tables/values';
import type { Scope } from '../transactions/scope';
import { refuseUnknown, requireArgument } from '../validation';
import type { Catalog } from './catalog';
import { driftOf } from './drift';
import type { EntityTable } from './entity-table';
import { couldHaveBeenRead } from './first-release';
import { eventsOf, replay, type Replayed } from './replay';
import type { EntityId, State } from './types';

export interface ReprojectOptions {
  /** Replays the events up to and including this time. */
  at?: Date | string;
  /** Replays the events up to and including this version. */
  version?: number;
  /** Writes the state to the row. */
  save?: boolean;
}

export interface Comparison {
  row: Cells | null;
  replayed: Replayed;
  /** The replayed cells that the row does not hold. */
  drift: Cells;
  same: boolean;
}

export async function reproject(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  options: ReprojectOptions,
): Promise<State | null> {
  refuseUnknown(options, ['at', 'version', 'save'], 'reproject');
  const { at, version, save } = options;
  requireArgument(
    version === undefined || Number.isInteger(version),
    '`version` must be a whole number.',
  );
  const bounds = { at: at === undefined ? undefined : toTime(at, 'at'), version };
  if (!save) {
    const row = await table.readCells(id);
    return stateFor(table, await replay(catalog, table, id, row, bounds), row);
  }
  return catalog.core.database.transaction(async (scope) => {
    const comparison = await compareWithEvents(catalog, table, id, bounds);
    const unsettled = await saveReplay(catalog, scope, table, id, comparison);
    if (unsettled) catalog.core.log.warnOnce(unsettled);
    return stateFor(table, comparison.replayed, comparison.row);
  });
}

/** Call it in a transaction: the row's lock keeps new events out meanwhile. */
export async function compareWithEvents(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  bounds?: { at?: Date; version?: number },
): Promise<Comparison> {
  const row = await lockRow(catalog, table, id);
  const replayed = await replay(catalog, table, id, row, bounds);
  if (!row || !replayed.cells) return { row, replayed, drift: {}, same: row === replayed.cells };
  const drift = await driftOf(catalog, table, replayed, row);
  const same =
    table.versionOf(row) === table.versionOf(replayed.cells) && Object.keys(drift).length === 0;
  return { row, replayed, drift, same };
}

/** A deleted row's first event stands in for it, or a restore could write what is being redacted. */
async function lockRow({ core }: Catalog, table: EntityTable, id: EntityId): Promise<Cells | null> {
  const { database } = core;
  const row = await table.readCells(id, { lock: true });
  if (row || database.dialect.singleWriter) return row;
  await database.rows(sql`select 1 from rdux_events where ${eventsOf(table, id)}
    order by version limit 1 ${database.dialect.forUpdate}`);
  return table.readCells(id, { lock: true });
}

/** Gives a message where the row differs from its events even so. */
export async function saveReplay(
  catalog: Catalog,
  scope: Scope,
  table: EntityTable,
  id: EntityId,
  { row, replayed, drift, same }: Comparison,
): Promise<string | undefined> {
  if (!replayed.cells) return undefined;
  requireKnown(table, replayed.skipped);
  // With no event type known, a replay is an empty row, and saving that would wipe the real one.
  if (replayed.applied === 0) {
    throw new RduxError(
      'NOT_REGISTERED',
      `None of the events of ${table.entity.name} ${id} is known to this process. List them in \`register\`.`,
    );
  }
  // Also after saving an earlier state, the next event must get the next number.
  const [latest] = await scope.rows(sql`select max(version) as version from rdux_events
    where ${eventsOf(table, id)}`);
  const version = Number(latest?.version);
  // A write that changes nothing would still set off the app's triggers.
  if (same && table.versionOf(row) === version) return undefined;

  const saved = row
    ? await table.update(scope, id, drift, version)
    : await restore(catalog, scope, table, replayed, version);
  const left = Object.keys(saved ? await driftOf(catalog, table, replayed, saved) : {}).filter(
    (key) => !replayed.unset.includes(key),
  );
  if (left.length === 0) return undefined;
  return (
    `The database changes '${left.join("', '")}' of '${table.entity.name}' as a replay is saved, so the row goes on ` +
    "differing from its events. If a trigger sets a column, add it to the entity's `ignore`."
  );
}

/** Where an entity says which of its event types are gone, any other is one that this process lacks. */
export function requireKnown({ entity }: EntityTable, skipped: Iterable<string>): void {
  const { name, retired } = entity;
  const unknown = retired ? [...skipped].filter((type) => !retired.includes(type)) : [];
  if (unknown.length === 0) return;
  throw new RduxError(
    'NOT_REGISTERED',
    `Saving a replay of '${name}' would undo its events '${unknown.join("', '")}'. List them in \`register\`, or in the entity's \`retired\`.`,
  );
}

async function restore(
  { core }: Catalog,
  scope: Scope,
  table: EntityTable,
  { cells, unset, lost }: Replayed,
  version: number,
): Promise<Cells | null> {
  const known = Object.entries(cells ?? {}).filter(([key]) => !unset.includes(key));
  if (lost.length > 0) {
    const id = String(cells?.[table.id.key]?.value);
    core.log.warn(
      `The events of ${table.entity.name} ${id} lack a secret that '${lost.join("', '")}' had, so it is brought back without.`,
    );
  }
  return table.insert(scope, Object.fromEntries(known), version);
}

/** What the row holds too is given as `get` gives it, since a value may have several spellings. */
function stateFor(
  table: EntityTable,
  { cells, isFirstRelease }: Replayed,
  row: Cells | null,
): State | null {
  if (!cells || !row) return cells && stateOf(cells);
  const mayBeRough = isFirstRelease && table.versionOf(cells) === table.versionOf(row);
  const shared = table.sourced.filter((field) => {
    const [cell, held] = [cells[field.key], row[field.key]] as [Cell, Cell];
    return cell.text
      ? cell.text === held.text
      : mayBeRough && couldHaveBeenRead(table, field, cell, held);
  });
  return stateOf({
    ...cells,
    ...Object.fromEntries(shared.map(({ key }) => [key, row[key] as Cell])),
  });
}
