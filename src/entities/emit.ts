import { randomUUID } from 'node:crypto';
import { currentCaller } from '../actions/caller';
import { digestKey } from '../actions/idempotency';
import { RduxError } from '../errors';
import { sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
import { requireArgument } from '../validation';
import type { Catalog } from './catalog';
import { openEvent } from './content';
import { Draft } from './draft';
import type { EntityTable } from './entity-table';
import { eventsTable, type RowFacts } from './events-table';
import {
  applyEvent,
  changesOf,
  factsOf,
  findStateErrors,
  invalidEvent,
  startOf,
} from './transition';
import { copyOf } from './typed-json';
import type { EmitOptions, Emitted, Entity, EntityId, EventType, State } from './types';

const MOST_ROUNDS = 4;

interface Emission extends Omit<EmitOptions, 'idempotencyKey'> {
  catalog: Catalog;
  scope: Scope;
  draft: Draft;
  idempotencyKey: string | undefined;
}

/** The state refuses the event, which `onInvalid` may overlook. */
class Refused extends Error {
  constructor(
    readonly error: RduxError,
    readonly state: State | null,
  ) {
    super(error.message);
  }
}

export async function emit(
  catalog: Catalog,
  type: EventType | undefined,
  options: EmitOptions & { data?: unknown },
): Promise<Emitted> {
  catalog.registerOnUse(type);
  const { core } = catalog;
  const { id, expectedVersion, idempotencyKey: key } = options;
  requireArgument(
    expectedVersion === undefined || Number.isInteger(expectedVersion),
    '`expectedVersion` must be a whole number.',
  );
  const draft = await Draft.of(catalog, type, options.data, options.meta);
  const idempotencyKey =
    key === undefined || key === null
      ? undefined
      : digestKey(
          key,
          { ...currentCaller(core)?.meta, ...options.meta },
          type.name,
          id?.toString(),
        );
  if (!core.schema.verified) await core.schema.verify();

  const { database } = core;
  const alone = !database.scope;
  const emission = { ...options, catalog, draft, idempotencyKey };
  // A lock is held until the commit, so in a longer transaction the key's unique index decides alone.
  const locks = alone && idempotencyKey !== undefined ? [{ name: `event ${idempotencyKey}` }] : [];
  try {
    const emitted = await database.transaction((scope) => write({ ...emission, scope }), {
      lazy: true,
      locks,
    });
    if (alone) currentCaller(core)?.effects?.addLasting();
    return emitted;
  } catch (thrown) {
    // Whatever stopped it, that may be the work of a racing call with the same key.
    const earlier = await findEarlier(emission).catch(() => undefined);
    if (earlier) return earlier;
    if (!(thrown instanceof Refused)) throw thrown;
    if (!type.onInvalid) throw thrown.error;
    if (type.onInvalid !== 'ignore') await type.onInvalid(thrown.error, thrown.state);
    return { event: null, entity: thrown.state };
  }
}

async function write(emission: Emission): Promise<Emitted> {
  const { catalog, scope, draft, idempotencyKey } = emission;
  const earlier = await findEarlier(emission);
  if (earlier) return earlier;

  let emitted: Emitted | undefined;
  if (draft.type.entity) {
    for (let round = 0; !emitted; round++) {
      // A row that is in the way but can't be read, as under row-level security, never will be.
      if (round === MOST_ROUNDS) throw invalidEvent(draft.type, { id: ['is taken'] });
      emitted = await writeWithRow(emission, draft.type.entity);
    }
  } else {
    const event = draft.stamp(null, null);
    draft.write(scope, event, { idempotencyKey });
    emitted = { event, entity: null };
  }
  // No reactor may see an event whose key turns out to be taken.
  if (idempotencyKey !== undefined) await scope.turn('write', async () => scope.flush());
  if (emitted.event) await catalog.react(emitted.event);
  return emitted;
}

/** Undefined where it must start over: another writer created the row, or the table has changed. */
async function writeWithRow(emission: Emission, entity: Entity): Promise<Emitted | undefined> {
  const { catalog, scope, draft, idempotencyKey } = emission;
  const { type } = draft;
  let table = await catalog.tableOf(entity);
  const id = targetId(table, type, emission.id);
  const { state: before = null, hasEvents } =
    id === undefined ? {} : await table.lockForEvent(scope, id);
  if (table.outdated) return undefined;
  const facts: RowFacts = id === undefined ? { unnamed: true } : {};
  // A copy, since `apply` might change the state that it is given.
  if (before && !hasEvents)
    Object.assign(facts, { start: copyOf(startOf(table, before)), existed: true });
  await checkPrecondition(emission, table, before);

  const version = table.versionOf(before) + 1;
  const event = draft.stamp(id === undefined ? null : String(id), version);
  const applied = applyEvent(type, before, event);
  if (Object.keys(applied).some((key) => !table.has(key)))
    table = await catalog.tableOf(entity, true);
  const changes = changesOf(table, applied, event.createdAt, before === null);
  checkColumns(table, type, applied, id, changes);

  const after =
    before && id !== undefined
      ? await table.update(scope, id, changes, version)
      : await table.insert(scope, { ...changes, ...newRowId(table, id, changes) }, version);
  if (!after && id !== undefined) return undefined;
  if (!after) throw new Refused(invalidEvent(type, { [table.id.key]: ['is taken'] }), null);
  const errors = await findStateErrors([entity.validate, type.validate], after);
  if (errors) throw new Refused(invalidEvent(type, errors), before);

  if (!before) facts.start = startOf(table, after, changes);
  const row = factsOf(table, facts, { ...(before ?? facts.start), ...changes }, after);
  event.entityId = String(after[table.id.key]);
  draft.write(scope, event, { row, idempotencyKey });
  return { event, entity: after };
}

function targetId(table: EntityTable, type: EventType, given: unknown): EntityId | undefined {
  const id = table.parseId(given);
  if (id !== undefined || given === undefined) return id;
  throw invalidEvent(type, { id: [`is not a possible id of a ${table.entity.name}`] });
}

async function checkPrecondition(
  { draft, expectedVersion, id }: Emission,
  table: EntityTable,
  before: State | null,
): Promise<void> {
  const { type } = draft;
  const subject = `${table.entity.name} ${id ?? '(new)'}`;
  const version = table.versionOf(before);
  if (expectedVersion !== undefined && expectedVersion !== version) {
    throw new RduxError(
      'VERSION_CONFLICT',
      `Expected ${subject} at version ${expectedVersion}, but it is at ${version}. Read it again.`,
    );
  }
  if (!type.canApply || (await type.canApply(before, draft.dataCopy()))) return;
  const state = before ? 'in its present state' : 'which does not exist';
  const message = `Event '${type.name}' can't be applied to ${subject}, ${state}.`;
  throw new Refused(new RduxError('INVALID_TRANSITION', message), before);
}

function checkColumns(
  table: EntityTable,
  type: EventType,
  applied: object,
  id: EntityId | undefined,
  changes: State,
): void {
  const stray = Object.keys(applied).find((key) => !table.has(key));
  if (stray !== undefined) {
    throw invalidEvent(type, { [stray]: [`is not a column of '${table.entity.table}'`] });
  }
  if (id !== undefined && table.id.key in changes && table.parseId(changes[table.id.key]) !== id) {
    throw invalidEvent(type, { [table.id.key]: ["can't be changed"] });
  }
}

/** A text id that neither the caller, the event nor the database supplies is a UUID. */
function newRowId({ id: column }: EntityTable, id: EntityId | undefined, changes: State): State {
  if (id !== undefined) return { [column.key]: id };
  const supplied = column.key in changes || column.kind === 'number' || column.defaultSql !== null;
  return supplied ? {} : { [column.key]: randomUUID() };
}

async function findEarlier({
  catalog,
  draft,
  idempotencyKey,
}: Omit<Emission, 'scope'>): Promise<Emitted | undefined> {
  if (idempotencyKey === undefined) return undefined;
  const [row] = await catalog.core.database.rows(
    eventsTable.select(sql`idempotency_key = ${idempotencyKey}`),
  );
  if (!row) return undefined;
  const { event } = await openEvent(catalog, eventsTable.parse(row));
  const table = draft.type.entity && (await catalog.tableOf(draft.type.entity));
  const entity = table && event.entityId !== null ? await table.read(event.entityId) : null;
  return { event, entity, replayed: true };
}
