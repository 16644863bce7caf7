// A process that waits is a row and nothing else: for a time, for a signal, or for both.
import type { Core } from '../actions/core';
import { isRunnable } from '../actions/pending';
import { actionsTable, loadAction, restorePayload, type StoredAction } from '../actions/table';
import type { Outcome, Performer } from '../actions/types';
import { DEFAULT_MAX_ATTEMPTS, waitAfter } from '../delivery/backoff';
import { hasCode, RduxError } from '../errors';
import type { StoredError } from '../record';
import { withoutFiltered } from '../sanitize/guards';
import { keysHiddenInPayload } from '../sanitize/markers';
import { withCauses } from '../sanitize/stored-error';
import { sql } from '../sql/sql';
import { cancellingSignals, isUnseen, lastAttemptAt } from './attempts';
import { settingsOf } from './define';
import { failStep } from './failure';
import { performStep } from './perform-step';
import type { ProcessRun, StepOptions } from './process-run';
import { lockProcess, type StoredProcess, type StoredStep } from './table';

interface Wait {
  /** Without it, a time that was set before stays. */
  ms?: number;
  step?: Partial<StoredStep>;
}

export async function wait(run: ProcessRun, { ms, step }: Wait = {}): Promise<undefined> {
  const { core, row, position } = run;
  if (
    row.payloadSanitized &&
    !row.payloadSealed &&
    (step?.throws ?? position < row.steps.length - 1)
  ) {
    core.log.warnOnce(
      `'${row.name}' waits with filtered values in its payload, and can't go on without \`keepSecrets\` and \`keys\`.`,
    );
  }
  await run.rest('waiting', step?.error ?? null, {
    steps: run.withStep(position, {
      ...step,
      status: 'waiting',
      error: undefined,
      early: undefined,
    }),
    ...(ms !== undefined && { wakeAt: (await timeNow(run)) + Math.ceil(ms) }),
  });
  if (row.wakeAt !== null) core.extensions.onTimer();
}

export async function isDue(run: ProcessRun): Promise<boolean> {
  return run.row.wakeAt !== null && run.row.wakeAt <= (await timeNow(run));
}

async function timeNow({ core: { database } }: ProcessRun): Promise<number> {
  const [row] = await database.rows(sql`select ${database.dialect.now} as now`);
  return Number(row?.now);
}

/** After the one that has just thrown. */
export function hasAttemptsLeft({ definition, position, step }: ProcessRun): boolean {
  const { action, backoff, maxAttempts } = settingsOf(definition.steps[position]);
  const allowed = maxAttempts ?? (backoff === undefined ? 1 : DEFAULT_MAX_ATTEMPTS);
  return !!action && (step?.throws ?? 0) + 1 < allowed;
}

/** After a throw: waits for the step's next attempt, or fails it. */
export async function retryOrFail(
  run: ProcessRun,
  position: number,
  known: { actionId: string | null; error: StoredError },
): Promise<void> {
  if (run.position !== position || !hasAttemptsLeft(run)) return failStep(run, position, known);
  const { backoff } = settingsOf(run.definition.steps[position]);
  const throws = (run.step?.throws ?? 0) + 1;
  run.core.log.warn(
    `Step '${run.step?.name ?? ''}' of process ${run.row.id} failed at attempt ${throws}, and will be tried again: ${withCauses(known.error)}`,
  );
  await wait(run, { ms: waitAfter(throws, backoff), step: { ...known, throws } });
}

/** Performs the step's signal if it has come. If not, the process waits, or has waited too long. */
export async function awaitSignal(
  run: ProcessRun,
  action: Performer,
  timeoutMs: number | undefined,
): Promise<Outcome | undefined> {
  const { core, row, position, step } = run;
  // `signal` takes the same lock, so it is either seen here, or finds the process waiting.
  const signal = await core.database.transaction(async () => {
    const { isDue } = await lockProcess(core, row.id);
    const last = await lastAttemptAt(core, row.id, position);
    if (isUnseen(last, step) && isRunnable(last))
      return run.save({ steps: run.withStep(position, { early: true }) }).then(() => last);
    // One with filtered values is taken only on time, and its sender was told that it broke off.
    if (last?.status === 'pending') await core.database.run(cancellingSignals(row.id, position));
    if (!isDue) return wait(run, { ms: row.wakeAt === null ? timeoutMs : undefined });
    const message = `Step ${position + 1} got no '${action.name}' within its \`timeoutMs\`.`;
    await failStep(run, position, {
      error: run.describe(new RduxError('TIMED_OUT', message)),
    });
  });
  return signal && performSignal(run, action, signal, restorePayload(core, signal));
}

/** An early signal goes where it would have gone on time: past a skipped step, to the next that waits for it. */
export async function passOnSignal(core: Core, row: StoredProcess, from: number): Promise<void> {
  const signal = await lastAttemptAt(core, row.id, from);
  if (signal?.status !== 'pending') return;
  const step = row.steps.findIndex(
    ({ bySignal, name }, at) => at > from && bySignal && name === signal.name,
  );
  if (step === -1) return void (await core.database.run(cancellingSignals(row.id, from)));
  await passOnSignal(core, row, step);
  const originId = (await lastAttemptAt(core, row.id, step))?.id ?? null;
  const isPending = sql`id = ${signal.id} and status = 'pending'`;
  await core.database.run(actionsTable.update({ step, originId }, isPending));
}

/** Runs a pending signal, or as a new record one that was cut off. Undefined if it was just withdrawn. */
export async function performSignal(
  run: ProcessRun,
  action: Performer,
  signal: StoredAction,
  payload: unknown,
  options: StepOptions = {},
): Promise<Outcome | undefined> {
  const { status, originId, streamKey, idempotencyKey, holdsKey, fingerprint } = signal;
  const pending = status === 'pending' ? signal : undefined;
  const previous = pending ? (originId ? await loadAction(run.core, originId) : undefined) : signal;
  const plan = {
    pending,
    previous,
    mustBeValid: true,
    alsoHidden: keysHiddenInPayload(signal),
    fields: { streamKey, idempotencyKey, fingerprint, holdsKey: pending ? holdsKey : null },
  };
  const meta = { ...withoutFiltered(signal.meta), ...options.meta };
  try {
    return await performStep(run, action, payload, { ...options, meta }, { plan });
  } catch (error) {
    const isRefused = pending && hasCode(error, 'ALREADY_PERFORMED', 'ERASED');
    if (!isRefused || isUnseen(await loadAction(run.core, signal.id), run.step)) throw error;
  }
}
