import type { Core } from '../actions/core';
import { recordSystemAction } from '../actions/system';
import { actionsTable } from '../actions/table';
import { eventsTable } from '../entities/events-table';
import { touchesResource, type ResourceRef } from '../history/actions';
import { jobsTable } from '../jobs/table';
import { processesTable, type StoredProcess } from '../processes/table';
import type { Meta } from '../record';
import { indexedText, isTextual } from '../sql/conditions';
import type { Dialect } from '../sql/dialect';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import { withWritesEnabled } from '../tables/protection';
import { isObject, refuseUnknown, requireArgument } from '../validation';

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

export async function erase(
  core: Core,
  target: EraseTarget & EraseOptions,
  more: EraseOptions = {},
): Promise<EraseReport> {
  const given = { ...(isObject(target) && target), ...more };
  // It can't be undone, so nothing that was meant to hold it back may be overlooked.
  refuseUnknown(given, ['actorId', 'resource', 'dryRun', 'meta'], 'erase');
  const { actorId, resource, dryRun, meta } = given as {
    actorId?: unknown;
    resource?: unknown;
  } & EraseOptions;
  requireArgument(
    resource === undefined ? isTextual(actorId) : actorId === undefined,
    '`erase` needs either an `actorId` or a `resource`.',
  );
  const byActor = isTextual(actorId) ? sql`actor_id = ${indexedText(actorId)}` : undefined;
  const matching = byActor ?? touchesResource(resource);
  await core.schema.verify();

  const run = async (): Promise<EraseReport> => {
    const { actions, processes, running } = await findMatches(core, matching, byActor);
    if (!dryRun) {
      for (const ids of chunks(actions)) await blankActions(core, ids);
      for (const ids of chunks(processes)) await blankProcesses(core, ids);
      if (isTextual(actorId))
        await blankEventMeta(
          core,
          core.database.dialect.contains('meta', { actorId: String(actorId) }),
        );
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
        ? sql`select id, status, erased_at, process_id, retry_of from rdux_actions
            where ${where} and not (kind is not null and name = 'rdux.erase')`
        : sql`select id, status, erased_at from rdux_processes where ${where}`,
    );
    const fresh = rows.filter(({ id }) => !seen.has(id as string));
    for (const { id, status, erased_at } of fresh) {
      seen.add(id as string);
      if (erased_at === null) matches[status === 'running' ? 'running' : table].add(id as string);
    }
    for (const ids of chunks(fresh.map(({ id }) => id))) {
      const links = table === 'actions' ? ['parent_id', 'origin_id', 'retry_of'] : ['process_id'];
      for (const column of links) pending.push({ table: 'actions', where: oneOf(column, ids) });
    }
    const linked = (column: string): unknown[][] => [
      ...chunks(new Set(fresh.map((row) => row[column]).filter(Boolean))),
    ];
    // Someone who only retried another's action, or supplied a step, does not take those along.
    const own = byActor ? sql`(${byActor} or actor_id is null)` : raw('1 = 1');
    for (const ids of linked('process_id'))
      pending.push({ table: 'processes', where: sql`${oneOf('id', ids)} and ${own}` });
    for (const ids of linked('retry_of'))
      pending.push({ table: 'actions', where: sql`${oneOf('id', ids)} and ${own}` });
  }
  return matches;
}

async function blankActions(core: Core, ids: string[]): Promise<void> {
  const { database } = core;
  const content = {
    result: null,
    notesSealed: null,
    downPayload: null,
    downSealed: null,
    val: null,
    fingerprint: null,
  };
  await database.run(
    actionsTable.update({ ...blanked(database.dialect), ...content }, oneOf('id', ids)),
  );
  const theirs = oneOf('action_id', ids);
  // With nothing left to work on, they could only fail.
  await database.run(
    jobsTable.update(
      { status: 'done', finishedAt: new Date() },
      sql`${theirs} and status in ('pending', 'dead')`,
    ),
  );
  await database.run(jobsTable.update({ error: null }, theirs));
  await blankEventMeta(core, theirs);
}

async function blankEventMeta({ database }: Core, where: Sql): Promise<void> {
  const meta = database.dialect.jsonObject('actorId', `meta ->> 'actorId'`);
  await withWritesEnabled(database, () => database.run(eventsTable.update({ meta }, where)));
}

async function blankProcesses({ database }: Core, ids: string[]): Promise<void> {
  const rows = await database.rows(
    sql`select id, steps from rdux_processes where ${oneOf('id', ids)}`,
  );
  for (const { id, steps } of rows.map(processesTable.parse)) {
    const changes = {
      ...blanked(database.dialect),
      steps: steps.map((step) => ({ ...step, val: null, error: undefined })),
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
