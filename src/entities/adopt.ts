import { hasCode, RduxError } from '../errors';
import type { Meta } from '../record';
import type { Filter } from '../sanitize/filter';
import { raw, sql, type Sql } from '../sql/sql';
import { stateOf } from '../tables/values';
import { isPositiveInteger, refuseUnknown, requireArgument } from '../validation';
import type { Catalog } from './catalog';
import { Draft } from './draft';
import type { EntityTable } from './entity-table';
import { factsOf } from './row-facts';
import { applyEvent, changesOf } from './transition';
import type { EntityId, EventType, State } from './types';
import { secretsIn } from './withheld';

export interface AdoptOptions<Row> {
  /** The event's data for a row. By default its columns, less the id, version and ignored ones. */
  data?: (row: Row) => unknown;
  /** Stored with each event, and checked by its `meta` schema. */
  meta?: Meta;
  /** Rows per transaction. Default 100. */
  batchSize?: number;
}

/** Writes a first event for each row that has none. The rows keep their values, and no reactor runs. */
export async function adopt(
  catalog: Catalog,
  table: EntityTable,
  type: EventType,
  options: AdoptOptions<State>,
): Promise<number> {
  refuseUnknown(options, ['data', 'meta', 'batchSize'], 'adopt');
  const { data = (row) => ownColumns(catalog, table, type, row), batchSize = 100 } = options;
  catalog.registerOnUse(type);
  const { name } = table.entity;
  requireArgument(type.entity === table.entity, `'${type.name}' is not an event of '${name}'.`);
  requireArgument(isPositiveInteger(batchSize), '`batchSize` must be a whole number above 0.');
  const { database } = catalog.core;
  const idColumn = sql`${table.name}.${table.id.quoted}`;
  const withoutEvents = sql`not exists (select 1 from rdux_events
    where entity = ${name} and entity_id = cast(${idColumn} as text))`;

  let adopted = 0;
  for (let after: Sql = raw('1 = 1'); ;) {
    const batch = await table.select(
      sql`${after} and ${withoutEvents} order by ${idColumn} limit ${batchSize}`,
    );
    if (batch.length === 0) return adopted;
    await database.transaction(async (scope) => {
      for (const seen of batch) {
        const id = seen[table.id.key] as EntityId;
        const row = await table.readCells(id, { lock: true });
        // An event got there first.
        if (!row || table.versionOf(row) !== Number(seen[table.version.key] ?? 0)) continue;
        const draft = await Draft.of(catalog, type, data(stateOf(row)), options.meta).catch(
          (error: unknown) => {
            if (!hasCode(error, 'INVALID_EVENT')) throw error;
            throw new RduxError(error.code, `Can't adopt ${name} ${id}. ${error.message}`, error);
          },
        );
        const version = table.versionOf(row) + 1;
        const event = draft.stamp(String(id), version);
        const changes = changesOf(table, applyEvent(type, null, event) ?? {}, event, null);
        const after = await table.update(scope, id, {}, version);
        const write = { before: null, changes, after, isFirst: true };
        draft.write(scope, event, { row: factsOf(catalog, table, event, write) });
        adopted++;
      }
    });
    after = sql`${idColumn} > ${table.boundId(batch.at(-1)?.[table.id.key] as EntityId)}`;
  }
}

/** Data is never filtered. So unless the event asks for them or encrypts them, secrets go with the stored row. */
function ownColumns(catalog: Catalog, table: EntityTable, type: EventType, row: State): State {
  const isSecret = (key: string, filter: Filter): boolean =>
    secretsIn({ [key]: row[key] }, filter).length > 0;
  const isLeftOut = (key: string): boolean =>
    !type.data &&
    !type.apply &&
    isSecret(key, catalog.core.filter) &&
    !isSecret(key, catalog.encryptionOf(type));
  const own = table.sourced.filter(
    (field) => field !== table.id && !field.generated && !isLeftOut(field.key),
  );
  return Object.fromEntries(own.map(({ key }) => [key, row[key]]));
}
