import type { Ok } from '../result';
import { raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import type { Scope } from '../transactions/scope';
import { afterSaveHook } from './after-save';
import type { Attempt } from './attempt';
import { updateWithCommit } from './recover';
import { commitOrder, sharedLock } from './streams';
import { actionsTable, keyOf, type StoredAction } from './table';

const RUNNING = raw(`rdux_actions.status = 'running'`);

export interface Success {
  result: Ok;
  /** The columns that change. */
  outcome: Partial<StoredAction>;
  /** The record with those in it. */
  row: StoredAction;
}

/** Writes the `ok` record, and all that goes with it, in the action's own transaction. */
export function writeSuccess(
  attempt: Attempt,
  scope: Scope,
  { result, row, outcome }: Success,
): void {
  const { core, plan } = attempt;
  const { database } = core;
  const changes: Changes<StoredAction> = { commitOrder: undefined, ...outcome };

  plan.beforeCommit?.(scope, row, result.val);
  for (const link of attempt.effects.tracking?.linkStatements(row.id) ?? []) scope.defer(link);
  if (row.retryOf !== null) scope.defer(closeEarlierAttempts(row));
  if (!attempt.sharesParentsFate) {
    if (row.streamKey !== null && row.streamKey !== attempt.row.streamKey) {
      const locking = database.dialect.lock([sharedLock(attempt, row.streamKey)]);
      if (locking) scope.defer(locking);
    }
    changes.commitOrder = commitOrder(attempt, row);
  }
  if (attempt.state.recorded) {
    const key = keyOf(attempt.row);
    updateWithCommit(scope, actionsTable, key, { changes, condition: RUNNING }, `action ${row.id}`);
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
