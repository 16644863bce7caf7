import type { Plan } from '../actions/plan';
import { record } from '../actions/recorder';
import type { Outcome, Performer, PerformOptions } from '../actions/types';
import { isCutOff, isWorthRepeating, lastAttemptAt } from './attempts';
import type { ProcessRun } from './process-run';
import type { Progress } from './progress';

interface Manner {
  /** False where a function has yet to return, and may still fail the process. */
  mayFinish?: boolean;
  /** For a signal, which has a record already. */
  plan?: Partial<Plan>;
}

/** Performs `action` as the current step. Its success and the process's progress commit together. */
export async function performStep(
  run: ProcessRun,
  action: Performer,
  payload: unknown,
  options: PerformOptions,
  { mayFinish = true, plan }: Manner = {},
): Promise<Outcome> {
  const { core, position, row } = run;
  const { deadline } = core.database;
  core.actions.add(action);
  const previous = plan
    ? plan.previous
    : run.step?.actionId
      ? await lastAttemptAt(core, row.id, position)
      : undefined;
  let confirm: (() => void) | undefined;

  const outcome = await record(core, {
    performer: action,
    payload,
    options: { opts: run.options.opts, ...options, meta: { ...run.meta, ...options.meta } },
    previous,
    context: { process: run.context(), records: { ...run.options.records, ...options.records } },
    inherited: run.sanitizing,
    alwaysKeep: true,
    fence: run.fence,
    // Above read committed, a `cancel` is such a conflict.
    repeatsAfter: async (error, repeats) =>
      isWorthRepeating(error, repeats) && !(await run.lookForCancel()),
    isInterruption: (error) => isCutOff(core, error) || deadline?.error !== undefined,
    beforeCommit(scope, { id }, val) {
      const isLast = position === row.steps.length - 1;
      confirm = run.saveWith(scope, succeeded(run, action, id, val), {
        finishes: mayFinish && isLast,
        goesOnAtOnce: mayFinish,
      });
    },
    ...plan,
    fields: { processId: row.id, step: position, originId: previous?.id ?? null, ...plan?.fields },
  });
  if (outcome.ok && !outcome.replayed) {
    confirm?.();
    run.vals.set(position, outcome.val);
  }
  return outcome;
}

/** For a step whose idempotency key gave the outcome of an earlier one. */
export async function takeAsDone(
  run: ProcessRun,
  action: Performer,
  { action: first, val }: Outcome,
): Promise<void> {
  run.vals.set(run.position, val);
  await run.save(succeeded(run, action, first?.id ?? null, val));
}

function succeeded(
  run: ProcessRun,
  action: Performer,
  actionId: string | null,
  val: unknown,
): Progress {
  const kept = run.keep(val, run.position, { filter: run.sanitizing.filter.under(action) });
  return run.pastStep({ status: 'ok', actionId, val: kept });
}
