import { loadAction } from '../actions/table';
import { hasCode, RduxError, UNDECIDED } from '../errors';
import { isConnectionLoss } from '../transactions/session';
import { hasUndo, revertRegardless } from '../undo/revert';
import type { ProcessRun } from './process-run';
import type { StoredStep } from './table';

/** Undoes the finished steps, newest first. Each undo commits together with its progress. */
export async function compensate(run: ProcessRun): Promise<void> {
  const { row, secrets } = run;
  for (const [index, step] of [...row.steps.entries()].reverse()) {
    if (step.status !== 'ok') continue;
    try {
      await undoStep(run, index, step);
    } catch (cause) {
      // It is no fault of the `down`, and `recover` will try it again.
      if (hasCode(cause, ...UNDECIDED) || isConnectionLoss(cause)) throw cause;
      const error = new RduxError(
        'COMPENSATION_FAILED',
        `Step ${index + 1}, '${step.name}', could not be undone: ${secrets.describe(cause).message}`,
      );
      return run.save(run.resting('stuck', secrets.describe(error)));
    }
  }
  const error = row.steps.findLast(({ error }) => error)?.error ?? null;
  return run.save(run.resting('compensated', error));
}

async function undoStep(run: ProcessRun, index: number, { actionId }: StoredStep): Promise<void> {
  const { core, meta, options } = run;
  const action = await loadAction(core, actionId);
  const steps = run.withStep(index, { status: 'compensated' });
  if (action.revertedAt) return run.save({ steps });
  if (!hasUndo(core, action)) return;
  const outcome = await revertRegardless(
    core,
    action,
    { meta, opts: options.opts },
    {
      inherited: run.sanitizing,
      beforeCommit: (scope) => run.saveWith(scope, { steps, recoveries: null }),
    },
  );
  if (!outcome.ok) {
    throw new Error(
      `its \`down\` returned \`fail\` with ${JSON.stringify(run.keep(outcome.val).value)}.`,
    );
  }
  run.row.steps = steps;
}
