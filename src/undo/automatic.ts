// Undo and redo from captured changes. A redo takes back the revert, so both have the same checks.
import { currentCaller, type RunningAction } from '../actions/caller';
import type { Core } from '../actions/core';
import { actionsTable, type StoredAction } from '../actions/table';
import type { ActionSettings, Performer } from '../actions/types';
import { restoreChanges } from '../capture/restore/restore';
import type { RduxError } from '../errors';
import { ok, type Result } from '../result';
import { NOTHING, sql } from '../sql/sql';
import { findById } from '../sql/table';
import { markChildrenReverted, wholeFamilyOf } from './family';
import { notRetryable, notRevertible, type Refusals } from './refusals';
import { findTouched, linkRevert } from './touched';

// It locks many rows, in no order that the app's own writes know of.
const DEADLOCK_RETRIES = 3;

/** The definition's, where it is known. The checks lock what they read, and need no stricter level. */
export function automaticSettings(performer: Performer | undefined): Omit<ActionSettings, 'name'> {
  const {
    filter,
    unfiltered,
    writeAhead,
    timeoutMs,
    isolation,
    conflictRetries = 0,
  } = performer ?? {};
  return {
    filter,
    unfiltered,
    writeAhead,
    timeoutMs,
    isolation: isolation ?? 'read committed',
    conflictRetries: Math.max(conflictRetries, DEADLOCK_RETRIES),
  };
}

/** Puts back what `original` and its children changed, and gives their ids. */
export function restoreFamily(
  core: Core,
  original: StoredAction,
  ownId: string,
): Promise<string[]> {
  const refuse = (reason: string): RduxError => notRevertible(original, reason);
  return core.database.transaction(async () => {
    const actionIds = await wholeFamilyOf(core, original, refuse);
    if (
      !(await markChildrenReverted(
        core,
        actionIds.filter((id) => id !== original.id),
      ))
    )
      throw refuse('one of its children has been erased or pruned');
    const subject = `Action ${original.id} can't be reverted`;
    await restoreChanges(core, { actionIds, ownId, subject, refuse });
    return actionIds;
  });
}

/** The action whose changes a retry of `origin` applies again. Undefined where it calls the performer. */
export async function redoneBy(
  core: Core,
  origin: StoredAction,
): Promise<StoredAction | undefined> {
  // A redo that broke off is tried again as a redo.
  const first =
    origin.status === 'ok' ? origin : await findById(core.database, actionsTable, origin.retryOf);
  return first?.status === 'ok' && first.capture?.down === 'auto' ? first : undefined;
}

export async function redoPerformer(
  core: Core,
  original: StoredAction,
  refusals: Refusals,
): Promise<Performer> {
  const refuse = (reason: string): RduxError => notRetryable(original, reason);
  const changesOfRevert = async (lock: boolean): Promise<string[]> => {
    const { database } = core;
    const reverts = actionsTable.select(
      sql`origin_id = ${original.id} and kind = 'revert' and status = 'ok'`,
    );
    const [row] = await database.rows(
      sql`${reverts} ${lock ? database.dialect.forUpdate : NOTHING}`,
    );
    const revert = row && actionsTable.parse(row);
    if (!revert || revert.erasedAt)
      throw refuse('the record of its revert has been erased or pruned');
    return wholeFamilyOf(core, revert, (reason) =>
      refuse(`its revert can't be taken back: ${reason}`),
    );
  };
  async function redo(): Promise<Result> {
    const running = currentCaller(core)?.attempt as RunningAction;
    const actionIds = await changesOfRevert(true);
    const subject = `Action ${original.id} can't be redone`;
    await restoreChanges(core, { actionIds, ownId: running.row.id, subject, refuse });
    linkRevert(core, running, await findTouched(core.database, original.id));
    return ok(undefined, { result: (original.result as unknown) ?? undefined });
  }

  await changesOfRevert(false);
  const { name } = original;
  return {
    ...automaticSettings(core.actions.find(name)),
    name,
    down: 'auto',
    call: () => refusals.of(redo()),
  };
}
