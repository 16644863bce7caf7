import { sql } from '../database/sql';
import { RduxError } from '../errors';
import type { Attempt } from './attempt';
import { attachKey, replayFor } from './idempotency';
import { actionsTable } from './table';
import type { Outcome } from './types';

/**
 * Writes the `running` record, where one is due before the performer is called. Resolves to an
 * earlier call's outcome if that has the same idempotency key.
 */
export async function claim(attempt: Attempt): Promise<Outcome | undefined> {
  const { core, plan, row } = attempt;
  const keyed = attachKey(attempt);
  const running = { ...row, leaseUntil: core.leases.until };

  if (plan.pending) {
    const stillPending = sql`id = ${row.id} and status = 'pending' and erased_at is null`;
    if ((await core.database.run(actionsTable.update(running, stillPending))) === 0) {
      throw alreadyPerformed(row.id);
    }
  } else if (keyed || row.retryOf !== null) {
    // Alone, since a unique index can make this insert wait, and a batch would wait with it.
    const insert = sql`${actionsTable.insert([running])} on conflict do nothing`;
    while ((await core.database.run(insert)) === 0) {
      if (!keyed) {
        throw new RduxError(
          'NOT_RETRYABLE',
          `Another attempt at action ${row.originId ?? ''} is running, or has succeeded.`,
        );
      }
      const replay = await replayFor(attempt);
      if (replay) return replay;
    }
  } else if (!attempt.outerScope && (plan.performer.writeAhead !== false || row.untransacted)) {
    await core.writeAhead.commit(running);
  } else {
    return undefined;
  }
  attempt.started = true;
  return undefined;
}

export function alreadyPerformed(id: string): RduxError {
  return new RduxError(
    'ALREADY_PERFORMED',
    `Action ${id} is not pending: it has been run already.`,
  );
}
