import type { Attempt } from '../actions/attempt';
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { refuseMismatch } from '../actions/idempotency';
import { draftPending, insertPending, isRunnable } from '../actions/pending';
import type { Registry } from '../actions/registry';
import {
  actionsTable,
  loadAction,
  restorePayload,
  toRecord,
  type StoredAction,
} from '../actions/table';
import type { Performer, PerformOptions, Records } from '../actions/types';
import type { ActionRecord } from '../record';
import { withoutFiltered } from '../sanitize/guards';
import { keysHiddenInPayload } from '../sanitize/markers';
import { sql } from '../sql/sql';
import { isUnseen, lastAttemptAt, wasCutOff } from './attempts';
import { changedSteps } from './payload';
import { ProcessRun } from './process-run';
import { supply } from './step-loop';
import { loadProcess, lockProcess, notWaiting, positionOf, type StoredProcess } from './table';
import type { Process } from './types';
import { performSignal } from './waits';

export type SignalOptions<Given extends Records = Records> = Omit<PerformOptions<Given>, 'process'>;

/** Stores the action for its `waitFor` step, and runs it now if the process is waiting there. */
export async function signal(
  core: Core,
  definitions: Registry<Process>,
  processId: unknown,
  performer: Performer,
  payload: unknown,
  given: SignalOptions,
): Promise<ActionRecord> {
  await core.schema.verifyCurrent();
  const found = await loadProcess(core, processId);
  const run = new ProcessRun(core, definitions.get(found.name), { opts: given.opts });
  const meta = { ...withoutFiltered(found.meta), ...currentCaller(core)?.meta, ...given.meta };
  const draft = await draftPending(core, {
    performer,
    payload,
    options: { ...given, meta },
    inherited: run.sanitizing,
    alsoHidden: keysHiddenInPayload(found),
    fields: { processId: found.id },
  });

  return run.holdingLease(async () => {
    const { stored, isOnTime } = await run.claiming(async () => {
      const accepted = await accept(draft, run.definition, found.id);
      if (accepted.isOnTime) await run.claim(sql`id = ${found.id}`);
      return accepted;
    });
    if (!isOnTime) return toRecord(stored);
    const whole = isRunnable(stored) ? restorePayload(core, stored) : draft.input;
    const options = { meta: draft.meta, records: given.records };
    const outcome = await supply(run, () => performSignal(run, performer, stored, whole, options));
    return outcome?.action ?? toRecord(await loadAction(core, stored.id));
  });
}

async function accept(
  draft: Attempt,
  definition: Process,
  processId: string,
): Promise<{ stored: StoredAction; isOnTime: boolean }> {
  const { core, row } = draft;
  const { row: process, isDue } = await lockProcess(core, processId);
  const first = await findRepeated(draft);
  if (first) return { stored: first, isOnTime: false };

  const { status, erasedAt, cancellation, compensating } = process;
  if (erasedAt) throw notWaiting(process, 'has been erased');
  if (process.finishedAt) throw notWaiting(process, `has ended as '${status}'`);
  if (cancellation ?? compensating) throw notWaiting(process, 'is being undone');
  const changed = changedSteps(definition, process);
  if (changed) throw changed;

  Object.assign(row, await freeStep(core, process, row.name, isDue));
  const isOnTime = status === 'waiting' && row.step === positionOf(process);
  // Refused now, since the process could only ever fail on it.
  if (!isOnTime) restorePayload(core, row);
  const stored = await insertPending(draft);
  return { stored, isOnTime: isOnTime && stored === row };
}

/** A signal that was cut off has lost its hold on the key, but will be run again, and so still counts. */
async function findRepeated(draft: Attempt): Promise<StoredAction | undefined> {
  const { processId, idempotencyKey } = draft.row;
  if (idempotencyKey === null) return undefined;
  const sameKey = sql`process_id = ${processId} and idempotency_key = ${idempotencyKey} and step is not null`;
  const [found] = await draft.core.database.rows(
    sql`${actionsTable.select(sameKey)} order by id desc limit 1`,
  );
  const last = found && actionsTable.parse(found);
  if (!last) return undefined;
  refuseMismatch(draft, last);
  const isLost = last.status === 'interrupted' && !isRunnable(last);
  const threw = last.status === 'failed' && last.error && !wasCutOff(last);
  return isLost || threw ? undefined : last;
}

/** The first step ahead that waits for this action, and has no signal yet. */
async function freeStep(
  core: Core,
  process: StoredProcess,
  name: string,
  isDue: boolean,
): Promise<Pick<StoredAction, 'step' | 'originId'>> {
  const position = positionOf(process);
  const { scope, pool } = core.database;
  // An early signal leaves the process's row as it is, so an old snapshot is not told of it.
  const beside = (await scope?.hasOldSnapshot()) ? { database: pool.beside } : undefined;
  for (const [at, step] of process.steps.entries()) {
    if (position === -1 || at < position || !step.bySignal || step.name !== name) continue;
    const isAwaited = at === position && process.status === 'waiting';
    const committed = beside && (await lastAttemptAt(beside, process.id, at));
    const last =
      committed?.status === 'pending' && !isAwaited
        ? committed
        : await lastAttemptAt(core, process.id, at);
    if (isUnseen(last, step) && !isAwaited) continue;
    if (at === position && isDue) throw notWaiting(process, `is past its deadline for '${name}'`);
    return { step: at, originId: last?.id ?? null };
  }
  throw notWaiting(process, `has no step ahead that waits for '${name}'`);
}
