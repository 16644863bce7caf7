// What each kind of step does when the process comes to it.
import { currentCaller } from '../actions/caller';
import { checkPerformer } from '../actions/define';
import { plainPerformer } from '../actions/performer-class';
import type { Outcome, Performer } from '../actions/types';
import { isResult, type Fail } from '../result';
import { refuseUnknown, requireArgument } from '../validation';
import { actionOf, settingsOf } from './define';
import { regainPayload } from './payload';
import { performStep, takeAsDone } from './perform-step';
import type { ProcessRun, StepOptions } from './process-run';
import type { StepHandle } from './types';
import { awaitSignal, isDue, passOnSignal, wait } from './waits';

type StepFunction = (payload: unknown, process: unknown) => unknown;

/** Runs the current step. Undefined where it performed nothing: it waits, is stuck, or is past. */
export async function runStep(run: ProcessRun): Promise<Outcome | undefined> {
  const step = run.definition.steps[run.position];
  const { when, sleepMs, waitFor, timeoutMs, payload: map } = settingsOf(step);
  const hasBegun = run.step?.status === 'waiting';
  if (hasBegun && !waitFor && !(await isDue(run))) return wait(run);

  const asks = when && !hasBegun && !run.step?.actionId;
  const needsPayload = asks || (sleepMs === undefined && !waitFor);
  if (needsPayload && !run.payload && !(await regainPayload(run))) return undefined;
  const payload = run.payload?.value;
  const prev = (): never => run.context().steps.at(-1) as never;
  if (asks && !(await appCode(run, () => when(payload, prev())))) return skip(run);

  if (waitFor) return awaitSignal(run, plainPerformer(waitFor), timeoutMs);
  if (sleepMs !== undefined) {
    return hasBegun
      ? void (await run.save(run.pastStep({ status: 'ok' })))
      : wait(run, { ms: sleepMs });
  }
  const action = actionOf(step);
  if (!action) return runFunction(run, step as StepFunction);
  return performStep(
    run,
    action,
    map ? await appCode(run, () => map(payload, prev())) : payload,
    {},
  );
}

async function skip(run: ProcessRun): Promise<undefined> {
  const { core, row, position, step } = run;
  const save = (): Promise<void> => run.save(run.pastStep({ status: 'skipped' }));
  if (!step?.bySignal) return void (await save());
  await core.database.transaction(() => save().then(() => passOnSignal(core, row, position)));
}

async function runFunction(run: ProcessRun, step: StepFunction): Promise<Outcome | undefined> {
  let performed: Promise<Outcome> | undefined;
  let returned = false;
  let unwatch: (() => void) | undefined;
  const perform = (
    given: Performer,
    payload: unknown,
    options: StepOptions = {},
  ): Promise<Outcome> => {
    requireArgument(
      !performed && !returned,
      'A function step performs one action, before it returns. Make the other a step of its own.',
    );
    checkPerformer(given);
    refuseUnknown(options, ['meta', 'opts', 'records', 'idempotencyKey'], 'process.perform');
    const action = plainPerformer(given);
    unwatch?.();
    return (performed = performStep(run, action, payload, options, { mayFinish: false }).then(
      async (outcome) => {
        if (outcome.ok && outcome.replayed) await takeAsDone(run, action, outcome);
        return outcome;
      },
    ));
  };
  const context = run.context();
  const handle = { ...context, prev: context.steps.at(-1), perform } as unknown as StepHandle;
  let own: unknown;
  try {
    own = await appCode(run, (stop) => ((unwatch = stop), step(run.payload?.value, handle)));
  } finally {
    returned = true;
    await performed?.catch(() => undefined);
  }
  const outcome = await performed;
  const declined = outcome?.ok !== false && isResult(own) && !own.ok;
  if (declined) return { ok: false, val: (own as Fail).val, action: null };
  return outcome ?? wait(run);
}

/** A function of the definition's may hang as a performer may. */
function appCode(run: ProcessRun, call: (unwatch?: () => void) => unknown): Promise<unknown> {
  const { core, row, position } = run;
  const what = `Step ${position + 1} of process '${row.name}' ${row.id}`;
  const unwatch = currentCaller(core)?.watched ? undefined : core.leases.watch(what);
  return core.database.inTime(async () => await call(unwatch)).finally(unwatch);
}
