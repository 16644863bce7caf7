// The records of the attempts at a process's steps. A signal that came early is one that is `pending`.
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { cancelling } from '../actions/pending';
import { actionsTable, type StoredAction } from '../actions/table';
import { isConnectionLoss, isOwnConflict } from '../drivers/own-errors';
import { hasCode, RduxError, UNDECIDED } from '../errors';
import { NOTHING, sql, type Executor, type Sql } from '../sql/sql';
import type { StoredStep } from './table';

const CONFLICT_RETRIES = 10;

/** After a deadlock, a step or its `down` is called again at once. Past this many, `recover` takes over. */
export function isWorthRepeating(error: unknown, repeats: number): boolean {
  return repeats < CONFLICT_RETRIES && isOwnConflict(error);
}

/** The latest attempt at a step that has not finished, if there has been one. */
export async function lastAttemptAt(
  { database }: { database: Pick<Executor, 'rows'> },
  processId: string,
  step: number,
): Promise<StoredAction | undefined> {
  const atStep = sql`process_id = ${processId} and step = ${step} and status <> 'ok'`;
  const rows = await database.rows(sql`${actionsTable.select(atStep)} order by id`);
  const attempts = rows.map(actionsTable.parse);
  // Each attempt names the one before it. Ids alone would trust the clocks of different machines.
  return attempts.findLast(({ id }) => !attempts.some(({ originId }) => originId === id));
}

/** The process has yet to take note of it. */
export function isUnseen(
  attempt: StoredAction | undefined,
  step: StoredStep | undefined,
): attempt is StoredAction {
  if (!attempt || attempt.id === step?.actionId || attempt.status === 'cancelled') return false;
  return !(step?.bySignal && attempt.erasedAt);
}

/** It ended without a word from its performer. */
export function wasCutOff({ status, error }: StoredAction): boolean {
  return status === 'failed'
    ? UNDECIDED.some((code) => code === error?.code)
    : status !== 'pending';
}

/** What it did stands, and no one knows how much that is. */
export function brokeOffMidway(
  attempt: StoredAction | undefined,
  step: StoredStep | undefined,
): attempt is StoredAction {
  return isUnseen(attempt, step) && attempt.untransacted === true && wasCutOff(attempt);
}

export function stepInterrupted({ id, step }: StoredAction, advice = ''): RduxError {
  return new RduxError(
    'STEP_INTERRUPTED',
    `Step ${(step ?? 0) + 1}, action ${id}, did something outside a transaction and died midway. Find out what it did.${advice}`,
  );
}

/** The error is no fault of the step's, and says nothing of how far it got. */
export function isCutOff(core: Core, error: unknown): boolean {
  const { database } = core;
  return (
    hasCode(error, ...UNDECIDED) ||
    isOwnConflict(error) ||
    isConnectionLoss(database.driver.wire, error) ||
    // Whoever runs the process has been told to stop, or is out of time.
    currentCaller(core)?.signal?.aborted === true ||
    database.deadline?.error !== undefined
  );
}

/** For the signals that no step will come to. */
export function cancellingSignals(processId: string, step?: number): Sql {
  const atStep = step === undefined ? NOTHING : sql`and step = ${step}`;
  return cancelling(sql`process_id = ${processId} and status = 'pending' ${atStep}`);
}
