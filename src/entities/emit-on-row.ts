import { randomUUID } from 'node:crypto';
import { RduxError } from '../errors';
import { cellOf, stateOf, type Cells } from '../tables/values';
import type { Scope } from '../transactions/scope';
import type { Catalog } from './catalog';
import type { Draft } from './draft';
import type { EntityTable } from './entity-table';
import { reorderedChanges } from './key-order';
import { factsOf } from './row-facts';
import { applyEvent, changesOf, findStateErrors, invalidEvent, returnsNothing } from './transition';
import type { EmitOptions, Emitted, Entity, EntityId, EventType, State } from './types';

export interface Emission extends Omit<EmitOptions, 'idempotencyKey'> {
  catalog: Catalog;
  scope: Scope;
  draft: Draft;
  /** As it was given. */
  data?: unknown;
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
  const { row: before = null, hasEvents } =
    id === undefined ? {} : await table.lockForEvent(scope, id);
  if (table.outdated) return undefined;
  await checkPrecondition(emission, table, before);

  const version = table.versionOf(before) + 1;
  const event = draft.stamp(id === undefined ? null : String(id), version);
  const applied = applyEvent(type, before, event);
  if (!applied) throw returnsNothing(type);
  if (Object.keys(applied).some((key) => !table.field(key))) {
    table = await catalog.tableOf(entity, true);
  }
  const changes = changesOf(table, applied, event, before);
  checkColumns(table, type, applied, id, changes);
  checkText(emission, changes, before);

  const after =
    before && id !== undefined
      ? await table.update(scope, id, touched(table, changes, before, event.createdAt), version)
      : await table.insert(scope, { ...changes, ...newRowId(table, id, changes) }, version);
  if (!after && id !== undefined) return undefined;
  if (!after) throw new Refused(invalidEvent(type, { [table.id.key]: ['is taken'] }), null);
  const state = stateOf(after);
  const errors = await findStateErrors([entity.validate, type.validate], state);
  if (errors) throw new Refused(invalidEvent(type, errors), before && stateOf(before));

  const reordered =
    type.apply && catalog.core.database.dialect.name === 'postgres'
      ? reorderedChanges(table, type, { ...event, data: draft.dataCopy() }, before, changes)
      : undefined;
  const write = { before, changes, reordered, after, isFirst: !hasEvents };
  const facts = factsOf(catalog, table, event, write);
  event.entityId = String(after[table.id.key]?.value);
  draft.write(scope, event, {
    row: id === undefined ? { ...facts, unnamed: true } : facts,
    idempotencyKey,
  });
  return { event, entity: state };
}

/** What is to be written. An `apply` that hands the whole row back does not hold its timestamp still. */
function touched({ timestamps }: EntityTable, changes: Cells, before: Cells, at: Date): Cells {
  const differing = Object.entries(changes).filter(([key, cell]) => cell !== before[key]);
  return {
    ...(timestamps && { [timestamps.updated.key]: cellOf(timestamps.updated, at) }),
    ...Object.fromEntries(differing),
  };
}

function targetId(table: EntityTable, type: EventType, given: unknown): EntityId | undefined {
  const id = table.parseId(given);
  if (id !== undefined || given === undefined) return id;
  throw invalidEvent(type, { id: [`is not a possible id of a ${table.entity.name}`] });
}

async function checkPrecondition(
  { draft, expectedVersion, id }: Emission,
  table: EntityTable,
  row: Cells | null,
): Promise<void> {
  const { type } = draft;
  const subject = `${table.entity.name} ${id ?? '(new)'}`;
  const version = table.versionOf(row);
  if (expectedVersion !== undefined && expectedVersion !== version) {
    throw new RduxError(
      'VERSION_CONFLICT',
      `Expected ${subject} at version ${expectedVersion}, but it is at ${version}. Read it again.`,
    );
  }
  if (!type.canApply) return;
  const before = row && stateOf(row);
  if (await type.canApply(before, draft.dataCopy())) return;
  const state = before ? 'in its present state' : 'which does not exist';
  const message = `Event '${type.name}' can't be applied to ${subject}, ${state}.`;
  throw new Refused(new RduxError('INVALID_TRANSITION', message), before);
}

function checkColumns(
  table: EntityTable,
  type: EventType,
  applied: object,
  id: EntityId | undefined,
  changes: Cells,
): void {
  const stray = Object.keys(applied).find((key) => !table.field(key));
  if (stray !== undefined) {
    throw invalidEvent(type, { [stray]: [`is not a column of '${table.entity.table}'`] });
  }
  if (
    id !== undefined &&
    table.id.key in changes &&
    table.parseId(changes[table.id.key]?.value) !== id
  ) {
    throw invalidEvent(type, { [table.id.key]: ["can't be changed"] });
  }
}

/** An event's data has U+FFFD in the place of a NUL, and the row would get that. */
function checkText({ draft, data }: Emission, changes: Cells, before: Cells | null): void {
  const key = Object.keys(changes).find(
    (one) => changes[one] !== before?.[one] && holds(changes[one]?.value, '\uFFFD'),
  );
  if (key !== undefined && holds(data, '\0'))
    throw invalidEvent(draft.type, { [key]: ["has a NUL character, which an event can't store"] });
}

function holds(value: unknown, character: string, seen = new Set<object>()): boolean {
  if (typeof value === 'string') return value.includes(character);
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value))
    return false;
  seen.add(value);
  return Object.values(value).some((item) => holds(item, character, seen));
}

/** A text id that neither the caller, the event nor the database supplies is a UUID. */
function newRowId({ id: column }: EntityTable, id: EntityId | undefined, changes: Cells): Cells {
  if (id !== undefined) return { [column.key]: cellOf(column, id) };
  const supplied = column.key in changes || column.kind === 'number' || column.defaultSql !== null;
  return supplied ? {} : { [column.key]: { value: randomUUID() } };
}
