import type { Outcome } from '../actions/types';
import { hasCode, UNDECIDED } from '../errors';
import type { StoredError } from '../record';
import { compensate } from './compensate';
import type { ProcessRun, RunOutcome } from './process-run';
import { lastUnfinishedAction, runStep } from './step';

/** Runs steps until the process ends or waits. An error from a step is thrown on, once handled. */
export async function advance(run: ProcessRun): Promise<RunOutcome> {
  let val: unknown;
  while (run.row.status === 'running') {
    if (run.position === -1) await run.save(run.resting('ok', null));
    else val = (await settleStep(run, () => runStep(run)))?.val;
  }
  return run.outcome(val);
}

/** Moves the process to where the outcome of `step` leaves it. */
export async function settleStep<T extends Outcome | undefined>(
  run: ProcessRun,
  step: () => Promise<T>,
): Promise<T> {
  const { position } = run;
  let outcome: T;
  try {
    outcome = await step();
  } catch (error) {
    // In these cases the step's fate is not known here, and `recover` goes by what was committed.
    const undecided = hasCode(error, ...UNDECIDED);
    if (!undecided && run.row.status === 'running') await stopOn(run, position, error);
    throw error;
  }
  if (!outcome) {
    const { name, payloadSanitized, payloadSealed } = run.row;
    if (payloadSanitized && !payloadSealed && position < run.row.steps.length - 1) {
      run.core.log.warnOnce(
        `'${name}' waits with filtered values in its payload, and can't go on without \`keepSecrets\` and \`keys\`.`,
      );
    }
    const steps = run.withStep(position, { status: 'waiting' });
    await run.save(run.resting('waiting', null, steps));
  } else if (!outcome.ok) {
    await failStep(run, position, outcome.action?.id ?? null, null);
  }
  return outcome;
}

async function stopOn(run: ProcessRun, position: number, error: unknown): Promise<void> {
  const described = run.secrets.describe(error);
  try {
    if (hasCode(error, 'PAYLOAD_FILTERED', 'KEY_MISSING', 'DECRYPTION_FAILED')) {
      await run.save(run.resting('stuck', described));
    } else {
      await failStep(run, position, (await lastUnfinishedAction(run))?.id ?? null, described);
    }
  } catch (cause) {
    const { message } = run.secrets.describe(cause);
    run.core.log.error(`The failure of process ${run.row.id} could not be recorded: ${message}`);
  }
}

export async function failStep(
  run: ProcessRun,
  position: number,
  actionId: string | null,
  thrown: StoredError | null,
): Promise<void> {
  const { definition } = run;
  const message = `Step ${position + 1}, '${run.row.steps[position]?.name ?? ''}', failed.`;
  const error = thrown ?? { name: 'StepFailed', message };
  // A function can fail after its action has committed. That action stands, and is never run again.
  const steps = run.withStep(
    position,
    run.position === position ? { status: 'failed', actionId, error } : { error },
  );
  if (!definition.compensate) return run.save(run.resting('failed', error, steps));
  await run.save({ steps, error, compensating: true });
  return compensate(run);
}
