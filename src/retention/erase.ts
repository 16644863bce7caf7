import type { Core } from '../actions/core';
import { recordSystemAction } from '../actions/system';
import { actionsTable } from '../actions/table';
import { eventsTable } from '../entities/events-table';
import { touchesResource, type ResourceRef } from '../history/actions';
import { closingJobs } from '../jobs/store';
import { jobsTable } from '../jobs/table';
import { processesTable, type StoredProcess } from '../processes/table';
import type { Meta } from '../record';
import { indexedText, isTextual } from '../sql/conditions';
import type { Dialect } from '../sql/dialect';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import { withWritesEnabled } from '../tables/protection';
import { isObject, refuseUnknown, requireArgument } from '../validation';
import { chunks, findMatches } from './matches';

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
  /** Matches that are running or in use, and so were left. Erase again once they have ended. */
  skipped: number;
}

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
    const { actions, processes, running, erased, findLatecomers } = await findMatches(
      core,
      matching,
      byActor,
      !dryRun,
    );
    for (const ids of chunks([...actions, ...erased])) {
      if (!dryRun) await blankActions(core, ids);
      // A job has the content in its hands, and may yet write it into an error or an action.
      const busy = sql`select action_id from rdux_jobs where ${oneOf('action_id', ids)} and status = 'running'`;
      for (const { action_id } of await core.database.rows(busy)) running.add(action_id as string);
    }
    // A job may have come and gone during the search, and have handed the content on.
    for (const id of await findLatecomers()) running.add(id);
    if (!dryRun) {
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
  // An earlier release could write an outcome into a record that had been erased.
  const hasContent = raw(
    '(erased_at is null or coalesce(result, error, down_payload, val) is not null)',
  );
  await database.run(
    actionsTable.update(
      { ...blanked(database.dialect), ...content },
      sql`${oneOf('id', ids)} and ${hasContent}`,
    ),
  );
  const theirs = oneOf('action_id', ids);
  await database.run(closingJobs(theirs));
  await database.run(jobsTable.update({ error: null }, sql`${theirs} and error is not null`));
  await blankEventMeta(core, theirs);
}

async function blankEventMeta({ database }: Core, where: Sql): Promise<void> {
  const meta = database.dialect.jsonObject('actorId', `meta ->> 'actorId'`);
  await withWritesEnabled(database, () => database.run(eventsTable.update({ meta }, where)));
}

async function blankProcesses({ database }: Core, ids: string[]): Promise<void> {
  const rows = await database.rows(processesTable.select(oneOf('id', ids)));
  for (const { id, steps, wakeAt, fingerprint } of rows.map(processesTable.parse)) {
    const changes = {
      ...blanked(database.dialect),
      steps: steps.map((step) => ({ ...step, val: null, error: undefined })),
      ...(wakeAt !== null && { wakeAt: null }),
      ...(fingerprint && { fingerprint: null }),
    };
    await database.run(processesTable.update(changes, sql`id = ${id}`));
  }
}

/** The actor's id stays: it says nothing once the app has forgotten whose it was. */
function blanked(dialect: Dialect): Changes<Omit<StoredProcess, 'status' | 'steps' | 'wakeAt'>> {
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
