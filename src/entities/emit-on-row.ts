import { randomUUID } from 'node:crypto';
import { RduxError } from '../errors';
import type { Scope } from '../transactions/scope';
import type { Catalog } from './catalog';
import type { Draft } from './draft';
import type { EntityTable } from './entity-table';
import type { RowFacts } from './events-table';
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

export interface Emission extends Omit<EmitOptions, 'idempotencyKey'> {
  catalog: Catalog;
  scope: Scope;
  draft: Draft;
  idempotencyKey: string | undefined;
}

/** The state refuses the event, which `onInvalid` may overlook. */
export class Refused extends Error {
  constructor(
    readonly error: RduxError,
    readonly state: State | null,
  ) {
    super(error.message);
  }
}

/** Undefined where it must start over: another writer created the row, or the table has changed. */
export async function writeWithRow(
  emission: Emission,
  entity: Entity,
): Promise<Emitted | undefined> {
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
