import { loadAction } from '../actions/table';
import { hasCode, RduxError } from '../errors';
import type { StoredError } from '../record';
import { hasUndo } from '../undo/check';
import { revertStep } from '../undo/revert';
import {
  brokeOffMidway,
  isCutOff,
  isWorthRepeating,
  lastAttemptAt,
  stepInterrupted,
} from './attempts';
import { stick } from './failure';
import type { ProcessRun } from './process-run';
import type { StoredStep } from './table';

export function undoes({ row, definition }: Pick<ProcessRun, 'row' | 'definition'>): boolean {
  return row.cancellation !== 'abandon' && (row.compensating ?? definition.compensate) === true;
}

/** Undoes the finished steps, newest first, where that is wanted, and ends the process. */
export async function goBack(run: ProcessRun): Promise<void> {
  const { row } = run;
  for (const [index, step] of [...row.steps.entries()].reverse()) {
    if (!undoes(run) || step.status !== 'ok' || step.actionId === null) continue;
    run.stopping?.throwIfAborted();
    try {
      await undoStep(run, index, step);
    } catch (cause) {
      // It is no fault of the `down`, and `recover` will try it again.
      if (isCutOff(run.core, cause)) throw cause;
      // The steps of a cancelled process are anyone's to revert.
      if (
        hasCode(cause, 'ALREADY_REVERTED') &&
        (await loadAction(run.core, step.actionId)).revertedAt
      )
        return;
      const message = `Step ${index + 1}, '${step.name}', could not be undone: ${run.describe(cause).message}`;
      return stick(run, new RduxError('COMPENSATION_FAILED', message, { cause }));
    }
    await run.lookForCancel();
  }
  await end(run, row.steps.findLast(({ error }) => error)?.error ?? null);
}

export async function end(run: ProcessRun, reason: StoredError | null): Promise<void> {
  const error = (run.row.cancellation && (await unfinishedBusiness(run))) ?? reason;
  const steps = run.row.steps.map((step): StoredStep =>
    step.status === 'waiting' ? { ...step, status: 'pending' } : step,
  );
  return run.rest(run.row.cancellation ? 'cancelled' : 'compensated', error, { steps });
}

/** No `down` can undo a step that broke off or threw with no transaction, so the word of it must stay. */
async function unfinishedBusiness({ core, row, secrets }: ProcessRun): Promise<StoredError | null> {
  const at = row.steps.findIndex(({ status }) => status === 'pending' || status === 'waiting');
  const last = await lastAttemptAt(core, row.id, at);
  const threw = row.steps[at]?.throws ? last?.error : null;
  return brokeOffMidway(last, row.steps[at])
    ? secrets.describe(stepInterrupted(last))
    : (threw ?? null);
}

/** The undo commits together with the process's progress. */
async function undoStep(run: ProcessRun, index: number, { actionId }: StoredStep): Promise<void> {
  const { core, meta, options } = run;
  const action = await loadAction(core, actionId);
  const steps = run.withStep(index, { status: 'compensated' });
  if (action.revertedAt) return run.save({ steps });
  if (!hasUndo(core, action)) return;
  let confirm: (() => void) | undefined;
  const outcome = await revertStep(
    core,
    action,
    { meta, opts: options.opts },
    {
      inherited: run.sanitizing,
      repeatsAfter: isWorthRepeating,
      fence: run.fence,
      beforeCommit: (scope) => (confirm = run.saveWith(scope, { steps, recoveries: null })),
    },
  );
  if (!outcome.ok) {
    throw new Error(
      `its \`down\` returned \`fail\` with ${JSON.stringify(run.keep(outcome.val).value)}.`,
    );
  }
  confirm?.();
}
