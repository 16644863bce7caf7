import type { Ok } from '../result';
import { sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import type { Scope } from '../transactions/scope';
import { afterSaveHook } from './after-save';
import type { Attempt } from './attempt';
import { leaseLost } from './recover';
import { commitOrder, streamLock } from './streams';
import { actionsTable, stillRunning, type StoredAction } from './table';

export interface Success {
  result: Ok;
  /** The columns that change. */
  outcome: Partial<StoredAction>;
  /** The record with those in it. */
  row: StoredAction;
}

/** Writes the `ok` record, and all that goes with it, in the action's own transaction. */
export async function writeSuccess(
  attempt: Attempt,
  scope: Scope,
  { result, row, outcome }: Success,
): Promise<void> {
  const { core, plan } = attempt;
  const { database } = core;
  const changes: Changes<StoredAction> = { ...outcome };

  plan.beforeCommit?.(scope, row, result.val);
  for (const link of attempt.tracking?.linkStatements(row.id) ?? []) scope.defer(link);
  if (row.retryOf !== null) scope.defer(closeEarlierAttempts(row));
  if (!attempt.sharesParentsFate) {
    if (row.streamKey !== null && row.streamKey !== attempt.row.streamKey) {
      await database.lock(scope, streamLock(row.streamKey));
    }
    changes.commitOrder = commitOrder(database.dialect, row.streamKey);
  }
  if (attempt.state.recorded) {
    scope.defer(actionsTable.update(changes, stillRunning(row.id)), () =>
      leaseLost(`action ${row.id}`),
    );
  } else {
    scope.defer(actionsTable.insert([{ ...row, ...changes }]));
  }

  const { afterSave } = result;
  if (afterSave) scope.afterCommit.push(afterSaveHook(attempt, { row, afterSave }));
}

/** They can't be retried again, so their encrypted payloads are no longer needed. */
function closeEarlierAttempts({ id, retryOf }: StoredAction): Sql {
  return actionsTable.update(
    { retriedBy: id, payloadSealed: null, notesSealed: null },
    sql`(id = ${retryOf} or retry_of = ${retryOf}) and id <> ${id}`,
  );
}
