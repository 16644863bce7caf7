import { setTimeout as sleep } from 'node:timers/promises';
import { conflictIn } from '../drivers/failures';
import { RduxError } from '../errors';
import { ISOLATIONS, type Isolation } from '../sql/dialect';
import type { Scope } from '../transactions/scope';
import type { Attempt } from './attempt';
import { leaseLost } from './recover';
import { actionsTable, stillRunning } from './table';

const LONGEST_PAUSE_MS = 250;

/** A savepoint has the level of the transaction around it, and a weaker one would break a promise. */
export async function requireIsolation(
  { row }: Attempt,
  scope: Scope,
  wanted: Isolation,
): Promise<void> {
  const level = await scope.turn('read', ({ session }) => session.isolation());
  if (Math.max(ISOLATIONS.indexOf(level as Isolation), 0) >= ISOLATIONS.indexOf(wanted)) return;
  throw new RduxError(
    'ISOLATION_TOO_WEAK',
    `'${row.name}' needs ${wanted}, but runs inside a transaction at ${level}. ` +
      'Give that `isolation` to the outermost action, or to the `trx`.',
  );
}

/** Whether to call the performer again after `error`. If so, it first gives the other side time. */
export async function shouldRepeat(
  attempt: Attempt,
  error: unknown,
  repeats: number,
): Promise<boolean> {
  const { core, plan, row, outerScope, effects, state } = attempt;
  const conflict = conflictIn(error);
  if (!conflict) return false;
  if (conflict === 'serialization' && state.recorded && !outerScope) {
    // Above read committed, this is also how an action finds that it was given up for dead.
    const running = await core.database.rows(actionsTable.select(stillRunning(row.id)));
    if (running.length === 0) throw leaseLost(`action ${row.id}`);
  }
  // A savepoint would start over with the same snapshot, and no service may be called twice.
  const isCurable =
    (!outerScope || conflict === 'deadlock') &&
    !effects.stand &&
    plan.performer.transaction !== false;
  if (!isCurable) return false;
  const isAllowed =
    repeats < (plan.performer.conflictRetries ?? 0) || (await plan.repeatsAfter?.(error, repeats));
  if (!isAllowed) return false;
  await sleep(Math.random() * Math.min(10 * 2 ** repeats, LONGEST_PAUSE_MS));
  return true;
}
