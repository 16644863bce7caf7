import type { Scope } from '../database/scope';
import { sql, type Sql } from '../database/sql';
import type { Changes } from '../database/table';
import type { Ok } from '../result';
import { afterSaveHook } from './after-save';
import type { Attempt } from './attempt';
import { leaseLost } from './recover';
import { commitOrder, streamLock } from './streams';
import { actionsTable, stillRunning, toRecord, type StoredAction } from './table';

/** Writes the `ok` record, and all that goes with it, in the action's own transaction. */
export async function writeSuccess(
  attempt: Attempt,
  scope: Scope,
  result: Ok,
): Promise<StoredAction> {
  const { core, plan } = attempt;
  const { database } = core;
  const changes: Changes<StoredAction> = attempt.succeeded(result);
  const row = { ...attempt.row, ...changes } as StoredAction;

  const reactions = core.extensions.react(toRecord(row));
  if (reactions) await reactions.finally(() => attempt.settle());
  attempt.open = false;

  plan.beforeCommit?.(scope, row, result.val);
  for (const link of attempt.tracking?.linkStatements(row.id) ?? []) scope.defer(link);
  if (row.retryOf !== null) scope.defer(closeEarlierAttempts(row));
  if (!attempt.sharesParentsFate) {
    if (row.streamKey !== null && row.streamKey !== attempt.row.streamKey) {
      await database.lock(scope, streamLock(row.streamKey));
    }
    changes.commitOrder = commitOrder(database.dialect, row.streamKey);
  }
  if (attempt.started) {
    scope.defer(actionsTable.update(changes, stillRunning(row.id)), () =>
      leaseLost(`action ${row.id}`),
    );
  } else {
    scope.defer(actionsTable.insert([{ ...row, ...changes }]));
  }

  const { afterSave } = result;
  if (afterSave) scope.afterCommit.push(afterSaveHook(attempt, { row, afterSave }));
  return row;
}

/** They can't be retried again, so their encrypted payloads are no longer needed. */
function closeEarlierAttempts({ id, retryOf }: StoredAction): Sql {
  return actionsTable.update(
    { retriedBy: id, payloadSealed: null, notesSealed: null },
    sql`(id = ${retryOf} or retry_of = ${retryOf}) and id <> ${id}`,
  );
}
