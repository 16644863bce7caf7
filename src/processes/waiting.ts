import { Attempt } from '../actions/attempt';
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { attachKey, replayFor } from '../actions/idempotency';
import type { Registry } from '../actions/registry';
import type { Outcome, PerformOptions, Performer } from '../actions/types';
import { raw } from '../database/sql';
import { RduxError } from '../errors';
import { advance, settleStep } from './advance';
import { changedSteps, regainPayload } from './resume';
import { ProcessRun } from './run';
import { performStep } from './step';
import { loadProcess } from './table';
import type { Process } from './types';

/** Performs the step that a process waits for, lets the process go on, and gives the step's outcome. */
export async function performAwaitedStep(
  core: Core,
  definitions: Registry<Process>,
  performer: Performer,
  payload: unknown,
  given: PerformOptions,
): Promise<Outcome> {
  const found = await loadProcess(core, given.process);
  const definition = definitions.get(found.name);
  const caller = currentCaller(core);
  const options = { ...given, meta: { ...found.meta, ...caller?.meta, ...given.meta } };

  // What would be refused, or was done before, must leave the process as it is.
  const trial = new Attempt(core, { performer, payload, options }, caller);
  if (options.idempotencyKey !== undefined && options.idempotencyKey !== null) {
    attachKey(trial, options.idempotencyKey);
    const replay = await replayFor(trial);
    if (replay) return replay;
  }
  const changed = found.status === 'waiting' && changedSteps(definition, found);
  if (changed) throw changed;

  const run = new ProcessRun(core, definition, { opts: options.opts });
  return run.holdingLease(async () => {
    if (!(await run.claim(found.id, raw(`status = 'waiting'`)))) {
      throw new RduxError('NOT_WAITING', `Process ${found.id} is not waiting for a step.`);
    }
    const outcome = await settleStep(run, () => performStep(run, performer, payload, options));
    try {
      if (outcome.replayed && outcome.ok) await run.save(run.resting('waiting', null));
      if (run.row.status === 'running' && (await regainPayload(run))) await advance(run);
    } catch (error) {
      // The caller's own step has committed, and it must not be told otherwise.
      core.log.warn(`Process ${found.id} stopped: ${run.secrets.describe(error).message}`);
    }
    return outcome;
  });
}
