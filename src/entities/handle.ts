import type { Knex } from 'knex';
import { RduxError } from '../errors';
import { withWritesEnabled } from '../tables/protection';
import { outside } from '../transactions/outside';
import { requireArgument } from '../validation';
import { adopt, type AdoptOptions } from './adopt';
import type { Catalog } from './catalog';
import { openEvent } from './content';
import type { EntityTable } from './entity-table';
import { redact, type RedactOptions, type RedactReport } from './redact/redact';
import { history } from './replay';
import { compareWithEvents, reproject, type ReprojectOptions } from './reproject';
import { reprojectAll, type ReprojectAllOptions, type ReprojectReport } from './reproject-all';
import type { Entity, EntityId, EventRecord, EventType, State } from './types';

/** Reads and maintains the rows of one entity. */
export interface EntityHandle<Row> {
  /** The row, or null. */
  get(id: EntityId): Promise<Row | null>;
  /** Its events, oldest first. */
  events(id: EntityId): Promise<EventRecord[]>;
  /** The state that its events give: now, at a time or at a version. Null before the first. */
  reproject(id: EntityId, options?: ReprojectOptions): Promise<Row | null>;
  /** Whether the row is what its events give, ignored columns aside. */
  matchesEvents(id: EntityId): Promise<boolean>;
  /** Replays every entity, and saves those that differ. */
  reprojectAll(options?: ReprojectAllOptions): Promise<ReprojectReport>;
  /** Gives each row that has no events this one as its first, and counts them. */
  adopt(event: EventType<Row>, options?: AdoptOptions<Row>): Promise<number>;
  /**
   * Replaces these keys in the row and wherever its events hold them. It is recorded as `rdux.redact`.
   *
   * @example
   * await runtime.entity(users).redact(7, { name: 'erased', tax_id: null });
   */
  redact(
    id: EntityId,
    values: Record<string, unknown>,
    options?: RedactOptions,
  ): Promise<RedactReport<Row>>;
  /** Runs `task` in a transaction that may write to protected tables and stored events. */
  enableWrites<T>(task: (db: Knex) => T | PromiseLike<T>): Promise<T>;
}

/** `enter` runs a call that is recorded, in the name of whoever makes it. */
export function entityHandle(
  catalog: Catalog,
  entity: Entity | undefined,
  enter: <T>(call: () => Promise<T>) => Promise<T>,
): EntityHandle<State> {
  requireArgument(entity?.rduxKind === 'entity', 'Expected an entity from `defineEntity`.');
  catalog.entities.add(entity);
  const { database, schema, appKnex } = catalog.core;

  // These are not hot paths, and often follow a migration: each looks at the table afresh.
  const freshTable = (): Promise<EntityTable> => catalog.tableOf(entity, true);
  async function withRow<T>(
    given: unknown,
    noSuchRow: T,
    task: (table: EntityTable, id: EntityId) => Promise<T>,
  ): Promise<T> {
    const table = await freshTable();
    const id = table.parseId(given);
    if (id === undefined) return noSuchRow;
    // Events are stored under the id as the row spells it, which a collation may not care about.
    return task(table, ((await table.read(id))?.[table.id.key] as EntityId | undefined) ?? id);
  }

  async function get(given: unknown): Promise<State | null> {
    const table = await catalog.tableOf(entity as Entity);
    const id = table.parseId(given);
    const row = id === undefined ? null : await table.read(id);
    return table.outdated ? get(given) : row;
  }

  return {
    get,
    events: (given) =>
      withRow(given, [], async (table, id) => {
        const events: EventRecord[] = [];
        for await (const page of history(catalog, table, id)) {
          for (const stored of page) events.push((await openEvent(catalog, stored)).event);
        }
        return events;
      }),
    reproject: (given, options = {}) =>
      withRow(given, null, (table, id) => reproject(catalog, table, id, options)),
    matchesEvents: (given) =>
      withRow(given, true, async (table, id) => {
        const compare = (): Promise<{ same: boolean }> =>
          database.transaction(() => compareWithEvents(catalog, table, id));
        // It takes a lock but only reads, which is allowed after a rollback too.
        return (await (database.place.is === 'lost' ? outside(database, compare) : compare())).same;
      }),
    reprojectAll: async (options = {}) => reprojectAll(catalog, await freshTable(), options),
    adopt: async (event, options = {}) => adopt(catalog, await freshTable(), event, options),
    redact: (given, values, options = {}) =>
      enter(async () => {
        const report = await withRow(given, undefined, (table, id) =>
          redact(catalog, table, id, values, options),
        );
        if (report) return report;
        throw new RduxError(
          'NOT_FOUND',
          `'${String(given)}' is not a possible id of a ${entity.name}.`,
        );
      }),
    async enableWrites(task) {
      await schema.verify();
      return withWritesEnabled(database, () => task(appKnex.current));
    },
  };
}
