import { toTime } from '../sql/conditions';
import { sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
import { isPositiveInteger, requireArgument } from '../validation';
import type { Catalog } from './catalog';
import type { EntityTable } from './entity-table';
import { eventsOf, matches, replay, requireKnownEvents, type Replayed } from './replay';
import type { EntityId, State } from './types';

export interface ReprojectOptions {
  /** Replays the events up to and including this time. */
  at?: Date | string;
  /** Replays the events up to and including this version. */
  version?: number;
  /** Writes the state to the row. */
  save?: boolean;
}

export interface ReprojectAllOptions {
  /** Default true. False only reports. */
  save?: boolean;
  /** Entities per transaction. Default 100. */
  batchSize?: number;
  onProgress?: (checked: number) => void;
}

export interface ReprojectReport {
  checked: number;
  /** The ids of the rows that differed from their replay. */
  drifted: EntityId[];
}

export async function reproject(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  { at, version, save }: ReprojectOptions,
): Promise<State | null> {
  requireArgument(
    version === undefined || Number.isInteger(version),
    '`version` must be a whole number.',
  );
  const bounds = { at: at === undefined ? undefined : toTime(at, 'at'), version };
  if (!save) return (await replay(catalog, table, id, await table.read(id), bounds)).state;
  return catalog.core.database.transaction(async (scope) => {
    const row = await table.read(id, { lock: true });
    const replayed = await replay(catalog, table, id, row, bounds);
    await saveState(scope, table, id, row, replayed);
    return replayed.state;
  });
}

/** Call it in a transaction: the row's lock keeps new events out meanwhile. */
export async function compareWithEvents(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
): Promise<{ row: State | null; replayed: Replayed; same: boolean }> {
  const row = await table.read(id, { lock: true });
  const replayed = await replay(catalog, table, id, row);
  return { row, replayed, same: matches(table, replayed.state, row) };
}

export async function reprojectAll(
  catalog: Catalog,
  table: EntityTable,
  { save = true, batchSize = 100, onProgress }: ReprojectAllOptions,
): Promise<ReprojectReport> {
  requireArgument(isPositiveInteger(batchSize), '`batchSize` must be a whole number above 0.');
  const { database } = catalog.core;
  const report: ReprojectReport = { checked: 0, drifted: [] };
  for (let after = sql`entity_id is not null`; ;) {
    const batch = await database.rows(sql`select distinct entity_id from rdux_events
      where entity = ${table.entity.name} and ${after} order by entity_id limit ${batchSize}`);
    if (batch.length === 0) return report;
    await database.transaction(async (scope) => {
      for (const { entity_id } of batch) {
        const id = table.parseId(entity_id) as EntityId;
        const { row, replayed, same } = await compareWithEvents(catalog, table, id);
        if (same) continue;
        report.drifted.push(id);
        if (save) await saveState(scope, table, id, row, replayed);
      }
    });
    report.checked += batch.length;
    onProgress?.(report.checked);
    after = sql`entity_id > ${batch.at(-1)?.entity_id}`;
  }
}

async function saveState(
  scope: Scope,
  table: EntityTable,
  id: EntityId,
  row: State | null,
  replayed: Replayed,
): Promise<void> {
  const { state } = replayed;
  if (!state) return;
  requireKnownEvents(replayed, table, id);
  // Also after saving an earlier state, the next event must get the next number.
  const [latest] = await scope.rows(sql`select max(version) as version from rdux_events
    where ${eventsOf(table, id)}`);
  const version = Number(latest?.version);
  if (row) await table.update(scope, id, table.differences(row, state), version);
  else await table.insert(scope, state, version);
}
