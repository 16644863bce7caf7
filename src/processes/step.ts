import { checkPerformer } from '../actions/define';
import type { Plan } from '../actions/plan';
import { record } from '../actions/recorder';
import { actionsTable, type StoredAction } from '../actions/table';
import type { Outcome, Performer, PerformOptions } from '../actions/types';
import { isResult, type Fail } from '../result';
import { sql } from '../sql/sql';
import { requireArgument } from '../validation';
import { actionOf } from './define';
import type { ProcessRun, StepOptions } from './process-run';
import type { StoredProcess } from './table';
import type { FinishedStep, StepHandle } from './types';

type Mapper = (payload: unknown, prev: FinishedStep | undefined) => unknown;
type StepFunction = (payload: unknown, process: unknown) => unknown;

/** Runs the current step of the definition. Undefined where it performed nothing. */
export async function runStep(run: ProcessRun): Promise<Outcome | undefined> {
  const step = run.definition.steps[run.position];
  const context = run.context();
  const prev = context.steps.at(-1);
  const action = actionOf(step);
  if (action) {
    const map = step === action ? undefined : (step as { payload?: Mapper }).payload;
    return performStep(run, action, map ? await map(run.payload, prev) : run.payload, {});
  }

  let performed: Promise<Outcome> | undefined;
  let returned = false;
  const perform = (
    action: Performer,
    payload: unknown,
    options: StepOptions = {},
  ): Promise<Outcome> => {
    requireArgument(
      !performed && !returned,
      'A function step performs one action, before it returns. Make the other a step of its own.',
    );
    checkPerformer(action);
    return (performed = performStep(run, action, payload, options, false));
  };
  const handle = { ...context, prev, perform } as unknown as StepHandle;
  let own: unknown;
  try {
    own = await (step as StepFunction)(run.payload, handle);
  } finally {
    returned = true;
    await performed?.catch(() => undefined);
  }
  const outcome = await performed;
  const declined = outcome?.ok !== false && isResult(own) && !own.ok;
  return declined ? { ok: false, val: (own as Fail).val, action: null } : outcome;
}

/** Performs `action` as the current step. Its success and the process's progress commit together. */
export async function performStep(
  run: ProcessRun,
  action: Performer,
  payload: unknown,
  options: PerformOptions,
  /** False where a function has yet to return, and may still fail the process. */
  mayFinish = true,
): Promise<Outcome> {
  const { core, position, row } = run;
  core.actions.add(action);
  const previous = row.steps[position]?.actionId ? await lastUnfinishedAction(run) : undefined;
  let progress: Partial<StoredProcess> = {};

  const beforeCommit: Plan['beforeCommit'] = (scope, { id }, val) => {
    const kept = run.keep(val, position, { filter: run.sanitizing.filter.with(action.filter) });
    const steps = run.withStep(position, { status: 'ok', actionId: id, val: kept });
    progress =
      mayFinish && position === steps.length - 1 ? run.resting('ok', null, steps) : { steps };
    run.saveWith(scope, row.recoveries ? { ...progress, recoveries: null } : progress);
  };
  const outcome = await record(core, {
    performer: action,
    payload,
    options: {
      opts: run.options.opts,
      ...options,
      meta: { ...run.meta, ...options.meta },
    },
    previous,
    fields: { processId: row.id, step: position, originId: previous?.id ?? null },
    context: { process: run.context(), records: { ...run.options.records, ...options.records } },
    inherited: run.sanitizing,
    alwaysKeep: true,
    beforeCommit,
  });
  if (outcome.ok && !outcome.replayed) {
    Object.assign(row, progress);
    run.vals.set(position, outcome.val);
  }
  return outcome;
}

/** The latest attempt at the current step, if there has been one. */
export async function lastUnfinishedAction(run: ProcessRun): Promise<StoredAction | undefined> {
  const atStep = sql`process_id = ${run.row.id} and step = ${run.position} and status <> 'ok'`;
  const attempts = (
    await run.core.database.rows(sql`${actionsTable.select(atStep)} order by id`)
  ).map(actionsTable.parse);
  // Each attempt names the one before it. Ids alone would trust the clocks of different machines.
  return attempts.findLast(({ id }) => !attempts.some(({ originId }) => originId === id));
}
