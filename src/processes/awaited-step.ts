import { Attempt } from '../actions/attempt';
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { attachKey, replayFor } from '../actions/idempotency';
import type { Registry } from '../actions/registry';
import type { Outcome, Performer, PerformOptions } from '../actions/types';
import { RduxError } from '../errors';
import { keysMarkedIn, withoutFiltered } from '../sanitize/markers';
import { raw, sql } from '../sql/sql';
import { detached } from '../transactions/context';
import { ProcessRun } from './process-run';
import { performStep } from './step';
import { advance, settleStep } from './step-loop';
import { loadProcess } from './table';
import { changedSteps, regainPayload } from './take-over';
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
  const options = {
    ...given,
    meta: { ...withoutFiltered(found.meta), ...caller?.meta, ...given.meta },
  };
  const run = new ProcessRun(core, definition, { opts: options.opts });

  // What would be refused, or was done before, must leave the process as it is.
  const plan = {
    performer,
    payload,
    options,
    inherited: run.sanitizing,
    fields: { processId: found.id },
  };
  const trial = new Attempt(core, { ...plan, alsoHidden: keysMarkedIn(found.payload) }, caller);
  const replay = attachKey(trial) && (await replayFor(trial));
  if (replay) return replay;
  const changed = found.status === 'waiting' && changedSteps(definition, found);
  if (changed) throw changed;

  return run.holdingLease(async () => {
    if (!(await run.claim(found.id, raw(`status = 'waiting'`)))) {
      const reason = found.erasedAt ? 'has been erased' : 'is not waiting for a step';
      throw new RduxError('NOT_WAITING', `Process ${found.id} ${reason}.`);
    }
    const outcome = await settleStep(run, () => performStep(run, performer, payload, options));
    if (outcome.replayed && outcome.ok) await run.save(run.resting('waiting', null));
    const { scope } = core.database;
    // Later steps must not roll back with the caller: one of them may have called a service by then.
    if (scope)
      scope.afterCommit.push(() =>
        detached(() => run.holdingLease(() => runLaterSteps(run, true))),
      );
    else await runLaterSteps(run, false);
    return outcome;
  });
}

/** It throws nothing: the caller's own step has committed, and it must not be told otherwise. */
async function runLaterSteps(run: ProcessRun, reclaim: boolean): Promise<void> {
  const { id, status } = run.row;
  try {
    if (status !== 'running') return;
    if (reclaim && !(await run.claim(id, sql`lease_token = ${run.token}`))) return;
    if (await regainPayload(run)) await advance(run);
  } catch (error) {
    run.core.log.warn(`Process ${id} stopped: ${run.secrets.describe(error).message}`);
  }
}
