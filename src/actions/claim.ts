import { isNullRefused } from '../drivers/failures';
import { RduxError } from '../errors';
import { NOTHING, sql, type Sql } from '../sql/sql';
import type { Attempt } from './attempt';
import { attachKey, replayFor } from './idempotency';
import { actionsTable, loadAction, type StoredAction } from './table';
import type { Outcome } from './types';

/** `replay` is the outcome of an earlier call with the same idempotency key. */
type Claim = { recorded: boolean } | { replay: Outcome };

/** Writes the `running` record, where one is due before the performer is called. */
export function claim(attempt: Attempt): Promise<Claim> {
  const { core, plan, row, outerScope } = attempt;
  const { fence } = plan;
  if (!fence || outerScope) return writeRunning(attempt, row.name);
  // What no rollback can undo must also wait for a takeover that has yet to commit.
  const locking = row.untransacted ? core.database.dialect.forUpdate : NOTHING;
  // A null name fails the write. Unlike a check before it, that leaves no gap, and fits in a batch.
  return writeRunning(attempt, sql`(select ${row.name} ${fence.from} ${locking})`).catch(
    (error: unknown) => {
      throw isNullRefused(error) ? fence.lost() : error;
    },
  );
}

async function writeRunning(attempt: Attempt, name: string | Sql): Promise<Claim> {
  const { core, plan, row } = attempt;
  const keyed = attachKey(attempt);
  const running = { ...row, name, leaseUntil: core.leases.until };

  const writesAhead =
    !attempt.outerScope && (plan.performer.writeAhead !== false || row.untransacted);

  if (plan.pending) {
    const stillPending = sql`id = ${row.id} and status = 'pending' and erased_at is null`;
    if ((await core.database.run(actionsTable.update(running, stillPending))) === 0) {
      throw notPending(await loadAction(core, row.id));
    }
  } else if (keyed || row.retryOf !== null || (writesAhead && plan.beforeClaim)) {
    // Alone, since a unique index can make this insert wait, and a batch would wait with it.
    const statement = sql`${actionsTable.insert([running])} on conflict do nothing`;
    const { beforeClaim } = plan;
    const insert = (): Promise<number> => core.database.run(statement);
    const checkAndInsert = (): Promise<number> =>
      beforeClaim ? core.database.transaction(() => beforeClaim().then(insert)) : insert();
    while ((await checkAndInsert()) === 0) {
      if (!keyed) throw otherAttempt(row.originId ?? '');
      const replay = await replayFor(attempt);
      if (replay) return { replay };
    }
  } else if (writesAhead) {
    // A batch belongs to no frame, and could not tell that it waits for the caller's connection.
    // Nor may it wait for a fence's lock.
    const isAlone = core.database.frame?.aside ?? (plan.fence && row.untransacted);
    if (isAlone) await core.database.run(actionsTable.insert([running]));
    else await core.writeAhead.commit(running);
  } else {
    return { recorded: false };
  }
  return { recorded: true };
}

export function notPending({ id, status, erasedAt }: StoredAction): RduxError {
  if (status === 'pending' && erasedAt)
    return new RduxError('ERASED', `Action ${id} has been erased.`);
  const reason = status === 'cancelled' ? 'cancelled' : 'run already';
  return new RduxError('ALREADY_PERFORMED', `Action ${id} is not pending: it has been ${reason}.`);
}

export function otherAttempt(id: string): RduxError {
  return new RduxError(
    'NOT_RETRYABLE',
    `Another attempt at action ${id} is running, or has succeeded.`,
  );
}
