import { currentCaller } from '../actions/caller';
import type { Outcome } from '../actions/types';
import { isOwnConflict } from '../drivers/own-errors';
import { hasCode } from '../errors';
import { withCauses } from '../sanitize/stored-error';
import { sql } from '../sql/sql';
import { detached } from '../transactions/context';
import { isCutOff, lastAttemptAt } from './attempts';
import { goBack } from './compensate';
import { failStep, stick } from './failure';
import { lastValue } from './payload';
import type { ProcessRun, RunOutcome } from './process-run';
import { runStep } from './step';
import { retryOrFail } from './waits';

/** Runs steps until the process ends or waits. An error that has failed it is thrown on, once handled. */
export async function advance(run: ProcessRun): Promise<RunOutcome> {
  let last: Outcome | undefined;
  try {
    while (run.heading === 'forward') {
      run.stopping?.throwIfAborted();
      if (run.position === -1) await run.rest('ok', null);
      else last = (await settleStep(run, () => runStep(run))) ?? last;
      if (run.heading === 'forward') await run.lookForCancel();
    }
  } catch (error) {
    if (!isCutOff(run.core, error))
      await windUp(run).catch((cause: unknown) => logStop(run, cause));
    throw error;
  }
  await windUp(run);
  return run.outcome(last || run.row.status !== 'ok' ? last?.val : lastValue(run.core, run.row));
}

async function windUp(run: ProcessRun): Promise<void> {
  if (run.heading === 'back' && run.undoesAfterCommit) return goOnAfterCommit(run);
  while (run.heading === 'back') await goBack(run);
}

/** Settles a step that comes from outside the process, which then goes on. */
export async function supply(
  run: ProcessRun,
  step: () => Promise<Outcome | undefined>,
): Promise<Outcome | undefined> {
  try {
    const outcome = await settleStep(run, step);
    await goOnAfterCommit(run);
    return outcome;
  } catch (error) {
    if (run.heading === 'back') await goOnAfterCommit(run);
    throw error;
  }
}

/**
 * For a caller whose own part is done, and who must not be told otherwise: it throws nothing. What
 * follows must not roll back or time out with that caller, since it may call a service.
 */
export async function goOnAfterCommit(run: ProcessRun): Promise<void> {
  if (run.heading === 'nowhere') return;
  const { scope, deadline } = run.core.database;
  const goOn = async (): Promise<void> => {
    const ours = sql`id = ${run.row.id} and lease_token = ${run.token}`;
    if (scope && !(await run.claim(ours))) return;
    await run.lookForCancel();
    await advance(run);
  };
  const quietly = (): Promise<void> =>
    run.holdingLease(goOn).catch((error: unknown) => logStop(run, error));
  const inWorker = (): Promise<void> =>
    run.core.extensions.inWorker(() => {
      run.stopping = currentCaller(run.core)?.signal;
      return quietly();
    });
  const apart = currentCaller(run.core)?.inBackground ? inWorker : quietly;
  if (scope) scope.afterCommit.push(() => detached(apart));
  else await (deadline ? detached(apart) : quietly());
}

/** Moves the process to where the outcome of `step` leaves it. Undefined too where it will be tried again. */
async function settleStep(
  run: ProcessRun,
  step: () => Promise<Outcome | undefined>,
): Promise<Outcome | undefined> {
  const { position } = run;
  let outcome: Outcome | undefined;
  try {
    outcome = await step();
  } catch (error) {
    // Above read committed, this is how a `cancel` reaches a step, which has rolled back.
    if (isOwnConflict(error) && !run.core.database.scope && (await run.lookForCancel()))
      return undefined;
    // The step's fate is not known here, and `recover` goes by what was committed.
    if (isCutOff(run.core, error) || run.heading !== 'forward') throw error;
    // If this throws, the process may yet go on, and the caller must not take it for failed.
    await stopOn(run, position, error);
    if (run.row.status === 'waiting') return undefined;
    throw error;
  }
  if (outcome?.ok === false) {
    // A repeated `start` gives it again.
    const val = run.row.idempotencyKey === null ? null : run.keep(outcome.val, position);
    await failStep(run, position, { actionId: outcome.action?.id ?? null, val });
  }
  return outcome;
}

async function stopOn(run: ProcessRun, position: number, error: unknown): Promise<void> {
  if (hasCode(error, 'PAYLOAD_FILTERED', 'KEY_MISSING', 'DECRYPTION_FAILED'))
    return stick(run, error);
  const last = await lastAttemptAt(run.core, run.row.id, position);
  // The code that took the signal could run it.
  if (run.step?.bySignal && last?.status !== 'failed' && hasCode(error, 'INVALID_INPUT'))
    return stick(run, error);
  await retryOrFail(run, position, {
    actionId: last?.id ?? null,
    error: run.describe(error),
  });
}

export function logStop(run: ProcessRun, error: unknown): void {
  run.core.log.warn(`Process ${run.row.id} stopped: ${withCauses(run.describe(error))}`);
}
