import type { Core } from '../actions/core';
import { touchesResource, type ResourceRef } from '../actions/reader';
import { recordSystemAction } from '../actions/system';
import { actionsTable } from '../actions/table';
import { indexedText, isTextual, requireFilter } from '../database/conditions';
import type { Dialect } from '../database/dialect';
import type { Changes } from '../database/table';
import { withWritesEnabled } from '../database/protection';
import { oneOf, sql, type Sql } from '../database/sql';
import { eventsTable } from '../entities/events-table';
import { processesTable, type StoredProcess } from '../processes/table';
import type { Meta } from '../record';
import { isObject } from '../validation';

export type EraseTarget = { actorId: string | number } | { resource: ResourceRef };

export interface EraseOptions {
  /** Counts, and changes nothing. */
  dryRun?: boolean;
  /** For the record of the erasure. */
  meta?: Meta;
}

export interface EraseReport {
  actions: number;
  processes: number;
  /** Matches that are running, and so were left. Erase again once they have ended. */
  skipped: number;
}

interface Matches {
  actions: Set<string>;
  processes: Set<string>;
  running: Set<string>;
}

const CHUNK = 500;
const REQUEST_KEYS = ['ip', 'userAgent', 'referer', 'method', 'path', 'params'];

export async function erase(
  core: Core,
  target: EraseTarget & EraseOptions,
  more: EraseOptions = {},
): Promise<EraseReport> {
  const { actorId, resource, dryRun, meta } = {
    ...(isObject(target) && target),
    ...more,
  } as Partial<{ actorId: unknown; resource: unknown } & EraseOptions>;
  requireFilter(
    (actorId === undefined) !== (resource === undefined) && isTextual(actorId ?? ''),
    'actorId` or `resource',
    'given, and only one of them',
  );
  requireFilter(actorId !== null, 'actorId', 'text or a number');
  const byActor = isTextual(actorId) ? sql`actor_id = ${indexedText(actorId)}` : undefined;
  const matching = byActor ?? touchesResource(resource);
  await core.schema.verify();

  const run = async (): Promise<EraseReport> => {
    const { actions, processes, running } = await findMatches(core, matching, byActor);
    if (!dryRun) {
      for (const ids of chunks(actions)) await blankActions(core, ids);
      for (const ids of chunks(processes)) await blankProcesses(core, ids);
    }
    return { actions: actions.size, processes: processes.size, skipped: running.size };
  };
  if (dryRun) return run();
  return recordSystemAction(
    core,
    { name: 'rdux.erase', payload: { actorId, resource }, meta },
    run,
  );
}

/** A payload is handed on: to children, to reverts and retries, and between a process and its steps. */
async function findMatches(
  { database }: Core,
  matching: Sql,
  byActor: Sql | undefined,
): Promise<Matches> {
  const matches: Matches = { actions: new Set(), processes: new Set(), running: new Set() };
  const seen = new Set<string>();
  const pending: { table: 'actions' | 'processes'; where: Sql }[] = [
    { table: 'actions', where: matching },
  ];
  if (byActor) pending.push({ table: 'processes', where: byActor });

  for (const { table, where } of pending) {
    const rows = await database.rows(
      table === 'actions'
        ? sql`select id, status, erased_at, process_id from rdux_actions
            where ${where} and not (kind is not null and name = 'rdux.erase' and status = 'running')`
        : sql`select id, status, erased_at from rdux_processes where ${where}`,
    );
    const fresh = rows.filter(({ id }) => !seen.has(id as string));
    for (const { id, status, erased_at } of fresh) {
      seen.add(id as string);
      if (erased_at === null) matches[status === 'running' ? 'running' : table].add(id as string);
    }
    for (const ids of chunks(fresh.map(({ id }) => id))) {
      const links = table === 'actions' ? ['parent_id', 'origin_id'] : ['process_id'];
      for (const column of links) pending.push({ table: 'actions', where: oneOf(column, ids) });
    }
    const processIds = new Set(fresh.map(({ process_id }) => process_id).filter(Boolean));
    for (const ids of chunks(processIds))
      pending.push({ table: 'processes', where: oneOf('id', ids) });
  }
  return matches;
}

async function blankActions({ database }: Core, ids: string[]): Promise<void> {
  const these = oneOf('id', ids);
  await database.run(
    actionsTable.update(
      {
        ...blanked(database.dialect),
        result: null,
        downPayload: null,
        downSealed: null,
        val: null,
        fingerprint: null,
      },
      these,
    ),
  );
  await database.run(sql`update rdux_jobs set error = null where ${oneOf('action_id', ids)}`);

  const events = await database.rows(
    sql`select id, meta from rdux_events where ${oneOf('action_id', ids)}`,
  );
  if (events.length === 0) return;
  await withWritesEnabled(database, async () => {
    for (const { id, meta } of events.map(eventsTable.parse)) {
      const kept = Object.entries(meta).filter(([key]) => !REQUEST_KEYS.includes(key));
      await database.run(eventsTable.update({ meta: Object.fromEntries(kept) }, sql`id = ${id}`));
    }
  });
}

async function blankProcesses({ database }: Core, ids: string[]): Promise<void> {
  const rows = await database.rows(
    sql`select id, steps from rdux_processes where ${oneOf('id', ids)}`,
  );
  for (const { id, steps } of rows.map(processesTable.parse)) {
    const changes = {
      ...blanked(database.dialect),
      steps: steps.map((step) => ({ ...step, val: null })),
    };
    await database.run(processesTable.update(changes, sql`id = ${id} and status <> 'running'`));
  }
}

/** The actor's id stays: it says nothing once the app has forgotten whose it was. */
function blanked(dialect: Dialect): Changes<Omit<StoredProcess, 'status' | 'steps'>> {
  return {
    payload: null,
    payloadSanitized: true,
    payloadSealed: null,
    error: null,
    meta: dialect.jsonObject('actorId', 'actor_id'),
    requestId: null,
    erasedAt: new Date(),
  };
}

function* chunks<T>(items: Iterable<T>): Generator<T[]> {
  const all = [...items];
  for (let at = 0; at < all.length; at += CHUNK) yield all.slice(at, at + CHUNK);
}
