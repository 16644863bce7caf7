import { interrupt } from '../actions/recover';
import type { StoredAction } from '../actions/table';
import { RduxError, UNDECIDED } from '../errors';
import { sql } from '../sql/sql';
import { brokeOffMidway, isUnseen, lastAttemptAt, stepInterrupted, wasCutOff } from './attempts';
import { failStep, stick } from './failure';
import { changedSteps } from './payload';
import type { ProcessRun, RunOutcome } from './process-run';
import { advance } from './step-loop';
import { waitsForPerform, type StoredStep } from './table';
import { hasAttemptsLeft, retryOrFail, wait } from './waits';

// A step that kills its process would otherwise take down one worker after another, for ever.
const MOST_RECOVERIES = 10;

/** Goes on with a process that has just been claimed. */
export async function goOn(run: ProcessRun, force: boolean): Promise<RunOutcome> {
  await takeStock(run, force);
  return advance(run);
}

/** Works out from the records what its last runner did and never saved. */
async function takeStock(run: ProcessRun, force: boolean): Promise<void> {
  const { core, row, position, step } = run;
  // A step can't commit without the process's lease, whatever is left of its own.
  await interrupt(core, sql`process_id = ${row.id} and step is not null`);
  if ((row.recoveries ?? 0) > MOST_RECOVERIES && row.cancellation !== 'abandon') {
    const message = `Its runner has died ${MOST_RECOVERIES} times in a row at the same step. Mend the cause, and resume it.`;
    return stick(run, new RduxError('TOO_MANY_CRASHES', message));
  }
  if (run.heading === 'back') return;

  const last = await lastAttemptAt(core, row.id, position);
  if (brokeOffMidway(last, step) && !force) {
    const { id: actionId, error } = last;
    // With `maxAttempts`, its author has said that it may follow a throw of its own.
    const mayRepeat =
      error && !UNDECIDED.some((code) => code === error.code) && hasAttemptsLeft(run);
    if (mayRepeat) return retryOrFail(run, position, { actionId, error });
    return stick(run, stepInterrupted(last, ' To run it again, resume with `force: true`.'));
  }
  const hasFailed = isUnseen(last, step) && last.status === 'failed' && !wasCutOff(last);
  if (hasFailed && (!row.error || step?.status === 'waiting')) {
    // The crash came between the step's failure and the process's.
    const { id: actionId, error } = last;
    return error
      ? retryOrFail(run, position, { actionId, error })
      : failStep(run, position, { actionId });
  }
  const actionId = notedAttempt(step, last);
  if (waitsForPerform(row)) return wait(run, { step: { actionId } });
  const changed = changedSteps(run.definition, row);
  if (changed) return stick(run, changed);
  if (!step || (!row.error && actionId === step.actionId)) return;
  const status = step.status === 'waiting' ? 'waiting' : 'pending';
  await run.save({
    steps: run.withStep(position, { status, actionId, val: null, error: undefined }),
    error: null,
  });
}

/** A signal stays owed to its step until its outcome is a `fail`, or its sender has heard of it. */
function notedAttempt(step: StoredStep | undefined, last: StoredAction | undefined): string | null {
  if (!step?.bySignal) return last?.id ?? null;
  return step.early && last?.error ? null : step.actionId;
}
