import { describeError } from '../sanitize/secrets';
import { sql } from '../sql/sql';
import { isPositiveInteger, refuseUnknown, requireArgument } from '../validation';
import type { Catalog } from './catalog';
import type { EntityTable } from './entity-table';
import { compareWithEvents, requireKnown, saveReplay } from './reproject';
import type { EntityId } from './types';

export interface ReprojectAllOptions {
  /** Default true. False only reports. */
  save?: boolean;
  /** The same as `save: false`. */
  dryRun?: boolean;
  /** Entities per transaction. Default 100. */
  batchSize?: number;
  onProgress?: (checked: number) => void;
}

export interface ReprojectReport {
  checked: number;
  /** The ids of the rows that differed from their replay. */
  drifted: EntityId[];
  /** Set where stored events are of types that are not registered: their names. */
  skipped?: string[];
  /** Set where rows still differ after the save, with the reason for each. */
  failed?: { id: EntityId; message: string }[];
}

interface Outcome {
  id: EntityId;
  drifted: boolean;
  message?: string;
  /** The database turned the row down, and may yet take it once others are back. */
  refused?: true;
}

export async function reprojectAll(
  catalog: Catalog,
  table: EntityTable,
  options: ReprojectAllOptions,
): Promise<ReprojectReport> {
  refuseUnknown(options, ['save', 'dryRun', 'batchSize', 'onProgress'], 'reprojectAll');
  const { save: wanted = true, dryRun, batchSize = 100, onProgress } = options;
  requireArgument(isPositiveInteger(batchSize), '`batchSize` must be a whole number above 0.');
  const { database, log } = catalog.core;
  const { name } = table.entity;
  const save = wanted && !dryRun;
  const skipped = await unknownTypes(catalog, name);
  if (save) requireKnown(table, skipped);

  let checked = 0;
  const drifted: Outcome[] = [];
  for (let after = sql`entity_id is not null`; ;) {
    const batch = await database.rows(sql`select distinct entity_id from rdux_events
      where entity = ${name} and ${after} order by entity_id limit ${batchSize}`);
    if (batch.length === 0) break;
    const ids = batch.map(({ entity_id }) => table.parseId(entity_id) as EntityId);
    for (const outcome of await mend(catalog, table, ids, save))
      if (outcome.drifted) drifted.push(outcome);
    checked += batch.length;
    onProgress?.(checked);
    after = sql`entity_id > ${batch.at(-1)?.entity_id}`;
  }
  const failed = (await tryRefusedAgain(catalog, table, drifted)).flatMap(({ id, message }) =>
    message === undefined ? [] : { id, message },
  );
  if (failed[0])
    log.error(
      `${failed.length} row(s) of '${name}' could not be mended. The first is ${failed[0].id}: ${failed[0].message}`,
    );
  return {
    checked,
    drifted: drifted.map(({ id }) => id),
    ...(skipped.length > 0 && { skipped }),
    ...(failed.length > 0 && { failed }),
  };
}

/** The names of an entity's stored events that are not registered. */
export async function unknownTypes(catalog: Catalog, entity: string): Promise<string[]> {
  const stored = await catalog.core.database.rows(
    sql`select distinct name from rdux_events where entity = ${entity} order by name`,
  );
  return stored.map(({ name }) => name as string).filter((name) => !catalog.events.find(name));
}

/** In one transaction, or where that is refused, perhaps only at its commit, in one for each row. */
async function mend(
  catalog: Catalog,
  table: EntityTable,
  ids: EntityId[],
  save: boolean,
): Promise<Outcome[]> {
  const { database } = catalog.core;
  try {
    return await database.transaction(async (scope) => {
      const outcomes: Outcome[] = [];
      for (const id of ids) {
        const comparison = await compareWithEvents(catalog, table, id);
        const drifted = !comparison.same;
        const message =
          drifted && save ? await saveReplay(catalog, scope, table, id, comparison) : undefined;
        outcomes.push({ id, drifted, message });
      }
      return outcomes;
    });
  } catch (error) {
    if (!save || !database.driver.wire.refusedValues(error)) throw error;
    if (ids.length === 1)
      return [
        {
          id: ids[0] as EntityId,
          drifted: true,
          message: describeError(error).message,
          refused: true,
        },
      ];
    const outcomes: Outcome[] = [];
    for (const id of ids) outcomes.push(...(await mend(catalog, table, [id], save)));
    return outcomes;
  }
}

/** A row may need one that comes after it, as its parent or to free a unique value. */
async function tryRefusedAgain(
  catalog: Catalog,
  table: EntityTable,
  outcomes: Outcome[],
): Promise<Outcome[]> {
  const latest = new Map(outcomes.map((outcome) => [outcome.id, outcome]));
  let refused = outcomes.filter((outcome) => outcome.refused);
  for (let before = outcomes.length; refused.length > 0 && refused.length < before;) {
    before = refused.length;
    const again: Outcome[] = [];
    // Back and forth, so that a chain of parents takes few rounds in either order.
    for (const { id } of refused.reverse()) again.push(...(await mend(catalog, table, [id], true)));
    for (const outcome of again) latest.set(outcome.id, outcome);
    refused = again.filter((outcome) => outcome.refused);
  }
  return [...latest.values()];
}
