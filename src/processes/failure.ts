// Where a step that did not succeed leaves its process.
import type { StoredError } from '../record';
import type { ProcessRun } from './process-run';
import type { Progress } from './progress';
import type { StoredStep } from './table';

/** `known` is what there is to say of it: its action, and what it threw. */
export async function failStep(
  run: ProcessRun,
  position: number,
  { error: thrown, ...known }: Partial<StoredStep>,
): Promise<void> {
  const message = `Step ${position + 1}, '${run.row.steps[position]?.name ?? ''}', failed.`;
  const error: StoredError = thrown ?? { name: 'StepFailed', message };
  // A function can fail after its action has committed. That action stands, and is never run again.
  const progress: Progress =
    run.position === position
      ? run.pastStep({ ...known, status: 'failed', error, throws: undefined })
      : { steps: run.withStep(position, { error }) };
  if (run.definition.compensate) await run.save({ ...progress, error, compensating: true });
  else await run.rest('failed', error, progress);
}

export function stick(run: ProcessRun, reason: unknown): Promise<void> {
  return run.rest('stuck', run.describe(reason));
}
