// The columns that change as a process moves on.
import type { StoredError } from '../record';
import type { Dialect } from '../sql/dialect';
import { raw, sql, type Sql } from '../sql/sql';
import type { Changes } from '../sql/table';
import type { StoredProcess, StoredStep } from './table';
import type { ProcessStatus } from './types';

export type Progress = Partial<StoredProcess>;

const MOST_STEPS_PATCHED = 4;

/** It will never go on. One that has `failed` can. */
export function isOver(status: ProcessStatus): boolean {
  return status === 'ok' || status === 'compensated' || status === 'cancelled';
}

/** For a process that no one is running. */
export function resting(
  status: ProcessStatus,
  error: StoredError | null,
  steps: StoredStep[],
): Progress {
  const finishedAt = status === 'waiting' || status === 'stuck' ? null : new Date();
  const changes = { status, error, steps, finishedAt, leaseToken: null };
  if (!isOver(status)) return changes;
  // Nothing can need its secrets again.
  const unsealed = steps.map((step) =>
    step.val?.sealed ? { ...step, val: { ...step.val, sealed: null } } : step,
  );
  return { ...changes, steps: unsealed, payloadSealed: null };
}

/** The last step must commit either way, and then the runner keeps a cancelled process to undo it. */
export function finishingUnlessCancelled({ finishedAt }: Progress): Changes<StoredProcess> {
  const unlessCancelled = (column: string, value: unknown): Sql =>
    sql`case when rdux_processes.cancellation is null then ${value} else rdux_processes.${raw(column)} end`;
  return {
    status: unlessCancelled('status', 'ok'),
    finishedAt: unlessCancelled('finished_at', finishedAt?.toISOString()),
    leaseToken: unlessCancelled('lease_token', raw('null')),
  };
}

/** Sending every step with each would grow with the square of their number. */
export function withChangedStepsOnly(
  dialect: Dialect,
  stored: StoredStep[],
  progress: Progress,
): Changes<StoredProcess> {
  const changed = [...(progress.steps ?? []).entries()].filter(([at, step]) => step !== stored[at]);
  if (!progress.steps || changed.length > MOST_STEPS_PATCHED) return { ...progress };
  const steps = changed.reduce(
    (array, [at, step]) => dialect.withItem(array, at, step),
    raw('rdux_processes.steps'),
  );
  return { ...progress, steps };
}
