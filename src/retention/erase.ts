import type { Core } from '../actions/core';
import { recordSystemAction } from '../actions/system';
import { actionsTable } from '../actions/table';
import type { Catalog } from '../entities/catalog';
import { redactLoggedEvents } from '../entities/redact/logged';
import { Replacements } from '../entities/redact/replacements';
import type { ResourceRef } from '../history/actions';
import { closingJobs } from '../jobs/store';
import { jobsTable } from '../jobs/table';
import { processesTable, type StoredProcess } from '../processes/table';
import type { Meta } from '../record';
import { chunks } from '../sql/chunks';
import { isTextual } from '../sql/conditions';
import type { Dialect } from '../sql/dialect';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import { isObject, refuseUnknown, requireArgument } from '../validation';
import { eraseChanges } from './erase-changes';
import { currentEraser } from './eraser';
import { blankEventMeta } from './event-meta';
import { forgetFollowers, rememberFollowers } from './followers';
import { blankErrorsOn } from './handler-errors';
import { Matches } from './matches';
import { IS_ERASURE } from './searches';
import { actorSubject, resourceSubject, withCapturedRow, type Subject } from './subject';

export type EraseTarget = { actorId: string | number } | { resource: ResourceRef };

export interface EraseOptions {
  /** Counts, and changes nothing. */
  dryRun?: boolean;
  /** Keys to replace in the data of the matching events that have no entity, and their new values. */
  redact?: Record<string, unknown>;
  /** For the record of the erasure. */
  meta?: Meta;
}

export interface EraseReport {
  actions: number;
  processes: number;
  /** Matches that are running or in use, and so were left. Erase again once they have ended. */
  skipped: number;
  /** If there are any: matches that were left since they wait to run, or are making this call. */
  waiting?: number;
  /** With `redact`: the events whose data it changed. */
  events?: number;
  /** If there are any: the captured changes that it blanked. */
  changes?: number;
}

export async function erase(
  catalog: Catalog,
  target: EraseTarget & EraseOptions,
  more: EraseOptions = {},
): Promise<EraseReport> {
  const { core } = catalog;
  const { database } = core;
  const given = { ...(isObject(target) && target), ...more };
  // It can't be undone, so nothing that was meant to hold it back may be overlooked.
  refuseUnknown(given, ['actorId', 'resource', 'dryRun', 'redact', 'meta'], 'erase');
  const { actorId, resource, dryRun, redact, meta } = given as {
    actorId?: unknown;
    resource?: unknown;
  } & EraseOptions;
  requireArgument(
    resource === undefined ? isTextual(actorId) : actorId === undefined,
    '`erase` needs either an `actorId` or a `resource`.',
  );
  const named = isTextual(actorId)
    ? actorSubject(database.dialect, actorId)
    : resourceSubject(database.dialect, resource);
  const replacements = redact === undefined ? undefined : Replacements.of(database.driver, redact);
  const eraser = currentEraser(core);
  await core.schema.verify();

  const run = async (): Promise<EraseReport> => {
    const subject =
      resource === undefined
        ? named
        : await withCapturedRow(catalog, named, resource as ResourceRef);
    const matches = await Matches.find(database, subject, !dryRun, eraser);
    const { actions, processes, running, waiting } = matches;
    let events = 0;
    for (const ids of chunks(matches.events))
      if (replacements) events += await redactLoggedEvents(catalog, ids, replacements, !dryRun);
    await (dryRun ? matches.addBusy() : blank(catalog, subject, matches));
    const changes = await eraseChanges(core, subject, matches, !dryRun);
    return {
      actions: actions.size,
      processes: processes.size,
      skipped: running.size,
      ...(waiting.size > 0 && { waiting: waiting.size }),
      ...(replacements && { events }),
      ...(changes > 0 && { changes }),
    };
  };
  if (dryRun) return run();
  const payload = { actorId, resource, redact: redact && Object.keys(redact) };
  return recordSystemAction(core, { name: 'rdux.erase', payload, meta }, (ctx) => {
    // Of someone who erases themselves, the request would put back what has just been taken out.
    const by: unknown = ctx.meta.actorId;
    if (isTextual(actorId) && isTextual(by) && String(by) === String(actorId))
      ctx.meta = { actorId: String(actorId), ...meta };
    return run();
  });
}

async function blank(catalog: Catalog, subject: Subject, matches: Matches): Promise<void> {
  const { core } = catalog;
  const { database } = core;
  const { actions, erased, processes, events, running, waiting, followers } = matches;
  for (const ids of chunks([...actions, ...erased])) await blankActions(catalog, ids);
  await matches.addBusy();
  // A job that failed just before that was neither closed nor counted.
  for (const ids of chunks([...actions, ...erased])) {
    const theirs = oneOf('action_id', ids);
    await database.run(closingJobs(theirs));
    await database.run(jobsTable.update({ error: null }, sql`${theirs} and error is not null`));
  }
  for (const ids of chunks(processes)) await blankProcesses(core, ids);
  for (const ids of chunks(events)) await blankEventMeta(catalog, oneOf('id', ids));
  await blankErrorsOn(database, events);
  for (const ids of chunks([...actions, ...erased])) await forgetStreams(core, ids);
  if (subject.byActor) await blankErasuresBy(core, subject.byActor);
  await (running.size + waiting.size > 0
    ? rememberFollowers(database, subject, followers)
    : forgetFollowers(database, subject));
}

/** A stream's key is a plain hash, which confirms a guess. It stays while it may block a revert. */
async function forgetStreams({ database }: Core, ids: string[]): Promise<void> {
  const { skipLocked } = database.dialect;
  const rows = await database.rows(sql`select stream_key from (
      select distinct stream_key from rdux_actions where ${oneOf('id', ids)} and stream_key is not null
    ) as streams where not exists (select 1 from rdux_actions
      where stream_key = streams.stream_key and erased_at is null and coalesce(kind, '') <> 'system')`);
  if (rows.length === 0) return;
  const keys = oneOf(
    'stream_key',
    rows.map(({ stream_key }) => stream_key),
  );
  await database.run(
    actionsTable.update({ streamKey: null }, sql`${oneOf('id', ids)} and ${keys}`),
  );
  await database.run(sql`delete from rdux_pruned_streams where stream_key in (
    select stream_key from rdux_pruned_streams where ${keys} ${skipLocked})`);
}

/** They go on showing who erased what, and when. */
async function blankErasuresBy({ database }: Core, byActor: Sql): Promise<void> {
  const { meta, requestId } = blanked(database.dialect);
  const theirs = sql`id in (select id from rdux_actions
    where ${byActor} and ${IS_ERASURE} and status <> 'running' ${database.dialect.skipLocked})`;
  await database.run(actionsTable.update({ meta, requestId, streamKey: null }, theirs));
}

async function blankActions(catalog: Catalog, ids: string[]): Promise<void> {
  const { database } = catalog.core;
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
  await blankEventMeta(catalog, theirs);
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
    meta: dialect.jsonObject(
      'actorId',
      `case when actor_id is not null then meta ->> 'actorId' end`,
    ),
    requestId: null,
    erasedAt: new Date(),
  };
}
