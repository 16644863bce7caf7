import { Attempt } from '../actions/attempt';
import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import { attachKey, replayFor } from '../actions/idempotency';
import type { Registry } from '../actions/registry';
import type { Outcome, Performer, PerformOptions } from '../actions/types';
import type { RduxError } from '../errors';
import { withoutFiltered } from '../sanitize/guards';
import { keysHiddenInPayload } from '../sanitize/markers';
import { sql } from '../sql/sql';
import { changedSteps } from './payload';
import { performStep } from './perform-step';
import { ProcessRun } from './process-run';
import { supply } from './step-loop';
import { loadProcess, notWaiting, positionOf, waitsForPerform, type StoredProcess } from './table';
import type { Process } from './types';
import { wait } from './waits';

/** Performs the step that a process waits for, lets the process go on, and gives the step's outcome. */
export async function performAwaitedStep(
  core: Core,
  definitions: Registry<Process>,
  performer: Performer,
  payload: unknown,
  given: PerformOptions,
): Promise<Outcome> {
  await core.schema.verify();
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
  const trial = new Attempt(core, { ...plan, alsoHidden: keysHiddenInPayload(found) }, caller);
  const replay = attachKey(trial) && (await replayFor(trial));
  if (replay) return replay;
  const changed = found.status === 'waiting' && changedSteps(definition, found);
  if (changed) throw changed;
  if (found.status === 'waiting' && !waitsForPerform(found)) throw refusal(found);

  return run.holdingLease(async () => {
    const isWaiting = sql`id = ${found.id} and status = 'waiting' and erased_at is null`;
    await run.claiming(async () => {
      const isClaimed = await run.claim(isWaiting);
      // It may have gone on to another kind of wait meanwhile.
      if (!isClaimed || !waitsForPerform(run.row)) throw refusal(isClaimed ? run.row : found);
    });
    const outcome = await supply(run, async () => {
      const outcome = await performStep(run, performer, payload, options);
      if (outcome.replayed && outcome.ok) await wait(run);
      return outcome;
    });
    // A `cancel` has cut it off.
    if (!outcome) throw refusal(run.row);
    return outcome;
  });
}

function refusal(row: StoredProcess): RduxError {
  const step = row.steps[positionOf(row)];
  const reason = row.erasedAt
    ? 'has been erased'
    : step?.bySignal && step.status === 'waiting'
      ? `waits for \`signal\` with '${step.name}'`
      : 'is not waiting for a step';
  return notWaiting(row, reason);
}
