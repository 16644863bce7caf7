import type { Core } from '../actions/core';
import type { Registry } from '../actions/registry';
import { RduxError } from '../errors';
import { raw, sql, type Sql } from '../sql/sql';
import { restorePayload } from './payload';
import { ProcessRun, type RunOutcome, type StepOptions } from './process-run';
import { isOver } from './progress';
import { findDeadProcesses, loadProcess, type StoredProcess } from './table';
import { goOn } from './take-over';
import type { Process } from './types';

export interface ResumeOptions extends StepOptions {
  /** Runs a `transaction: false` step again although it died midway. */
  force?: boolean;
}

export async function resume(
  core: Core,
  definitions: Registry<Process>,
  id: string,
  options: ResumeOptions,
): Promise<RunOutcome> {
  await core.schema.verify();
  const found = await loadProcess(core, id);
  const { definition, claimable } = await checkResume(core, definitions, found);
  const run = new ProcessRun(core, definition, options);
  return run.holdingLease(async () => {
    await run.claiming(async () => {
      if (!(await run.claim(sql`id = ${found.id} and erased_at is null and ${claimable}`))) {
        throw notResumable(found, 'it has just been resumed, cancelled, erased or pruned');
      }
      // The claim has waited for any revert of a step, and from now on none can begin.
      if (found.status !== 'running') await refuseRevertedSteps(core, found);
    });
    return goOn(run, options.force === true);
  });
}

/** Throws the refusal that `resume` would get now, or gives the condition for taking over. */
export async function checkResume(
  core: Core,
  definitions: Registry<Process>,
  found: StoredProcess,
): Promise<{ definition: Process; claimable: Sql }> {
  const { id, status } = found;
  if (found.erasedAt) throw notResumable(found, 'it has been erased');
  if (status === 'waiting')
    throw notResumable(found, 'it waits for a step to be supplied, or for its time');
  if (isOver(status)) throw notResumable(found, `it is '${status}'`);
  const definition = definitions.get(found.name);
  if (status === 'running') {
    const dead = await findDeadProcesses(core, sql`id = ${id}`);
    if (!dead) throw notResumable(found, 'it is running');
    return { definition, claimable: dead };
  }
  if (goesForward(found)) restorePayload(core, found);
  await refuseRevertedSteps(core, found);
  // The time tells this failure from the next, which a racing resume may reach first.
  const sameEnd = found.finishedAt ? sql`finished_at = ${found.finishedAt}` : raw('1 = 1');
  return { definition, claimable: sql`status = ${status} and ${sameEnd}` };
}

const goesForward = (row: StoredProcess): boolean => !row.compensating && !row.cancellation;

async function refuseRevertedSteps({ database }: Core, found: StoredProcess): Promise<void> {
  if (!goesForward(found)) return;
  const reverted = await database.rows(
    sql`select 1 from rdux_actions where process_id = ${found.id} and reverted_at is not null`,
  );
  if (reverted.length > 0) throw notResumable(found, 'one of its finished steps has been reverted');
}

function notResumable({ id }: StoredProcess, reason: string): RduxError {
  return new RduxError('NOT_RESUMABLE', `Process ${id} can't be resumed: ${reason}.`);
}
