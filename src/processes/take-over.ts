import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../actions/core';
import { interrupt } from '../actions/recover';
import { RduxError, UNDECIDED } from '../errors';
import { restore } from '../sanitize/kept';
import { describeError } from '../sanitize/secrets';
import { sql } from '../sql/sql';
import { listErrors, validate } from '../validation';
import { compensate } from './compensate';
import { stepNames } from './define';
import { ProcessRun, type RunOutcome } from './process-run';
import { lastUnfinishedAction } from './step';
import { advance, failStep } from './step-loop';
import { placeIn, type StoredProcess } from './table';
import type { Process } from './types';

// A step that kills its process would otherwise take down one worker after another, for ever.
const MOST_RECOVERIES = 10;

/** Works out where a process that has just been claimed stands, and goes on from there. */
export async function goOn(run: ProcessRun, force: boolean): Promise<RunOutcome> {
  const { core, row, position } = run;
  // A step can't commit without the process's lease, whatever is left of its own.
  await interrupt(core, sql`process_id = ${row.id}`);
  if ((row.recoveries ?? 0) > MOST_RECOVERIES) {
    const message = `Its runner has died ${MOST_RECOVERIES} times in a row at the same step. Mend the cause, and resume it.`;
    return stick(run, new RduxError('TOO_MANY_CRASHES', message));
  }
  if (row.compensating) return compensate(run).then(() => run.outcome());

  const step = row.steps[position];
  const last = await lastUnfinishedAction(run);
  const unseen = last?.id === step?.actionId ? undefined : last;
  const cutOff =
    unseen?.status !== 'failed' || UNDECIDED.some((code) => code === unseen.error?.code);
  if (unseen?.untransacted && cutOff && !force) {
    const message =
      `Step ${position + 1}, action ${unseen.id}, holds no transaction and died midway. ` +
      'Find out what it did. To run it again, resume with `force: true`.';
    return stick(run, new RduxError('STEP_INTERRUPTED', message));
  }
  if (unseen && !cutOff && !row.error) {
    // The crash came between the step's failure and the process's.
    return failStep(run, position, unseen.id, unseen.error).then(() => run.outcome());
  }
  const actionId = last?.id ?? null;
  if (step?.status === 'waiting') {
    await run.save(run.resting('waiting', null, run.withStep(position, { actionId })));
  } else if (await regainPayload(run)) {
    await run.save({
      steps: run.withStep(position, { status: 'pending', actionId, error: undefined }),
      error: null,
    });
  }
  return advance(run);
}

/** Gets the payload back for the steps to come. False, or an error, where the process is stuck. */
export async function regainPayload(run: ProcessRun): Promise<boolean> {
  const { core, definition, row } = run;
  const changed = changedSteps(definition, row);
  if (changed) return stick(run, changed).then(() => false);
  let given: unknown;
  try {
    given = restorePayload(core, row);
  } catch (error) {
    await stick(run, error);
    throw error;
  }
  // Teaches this run the secrets that its errors must not show.
  run.keep(given);
  const input = await validate(definition.input, given);
  if (input.errors) {
    const message = `The stored payload does not pass the schema: ${listErrors(input.errors)}`;
    return stick(run, new RduxError('INVALID_INPUT', run.secrets.scrub(message))).then(() => false);
  }
  run.payload = input.value;
  return true;
}

export function changedSteps(definition: Process, row: StoredProcess): RduxError | undefined {
  const stored = row.steps.map(({ name }) => name);
  if (isDeepStrictEqual(stored, stepNames(definition))) return undefined;
  return new RduxError(
    'STEPS_CHANGED',
    `The steps of '${row.name}' have changed since this process started with ${stored.join(', ')}. ` +
      'Resume it from code that has those steps.',
  );
}

export function restorePayload(core: Core, row: StoredProcess): unknown {
  const value: unknown = row.payload;
  const kept = { value, sanitized: row.payloadSanitized, sealed: row.payloadSealed };
  return restore(kept, placeIn(row), core.keyring);
}

async function stick(run: ProcessRun, reason: unknown): Promise<RunOutcome> {
  await run.save(run.resting('stuck', describeError(reason)));
  return run.outcome();
}
