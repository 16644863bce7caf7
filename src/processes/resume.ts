import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';
import type { Registry } from '../actions/registry';
import { RduxError } from '../errors';
import { hasStatus } from '../sql/conditions';
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import { ProcessRun, type RunOutcome, type StepOptions } from './process-run';
import { loadProcess, processesTable, type StoredProcess } from './table';
import { goOn, restorePayload } from './take-over';
import type { Process } from './types';

export interface ResumeOptions extends StepOptions {
  /** Runs a `transaction: false` step again although it died midway. */
  force?: boolean;
}

const RESUMED_AT_ONCE = 4;
const RUNNING = hasStatus(['running'], 'ok');

export async function resume(
  core: Core,
  definitions: Registry<Process>,
  id: string,
  options: ResumeOptions,
): Promise<RunOutcome> {
  const found = await loadProcess(core, id);
  const { definition, claimable } = await checkResume(core, definitions, found);
  const run = new ProcessRun(core, definition, options);
  return run.holdingLease(async () => {
    if (!(await run.claim(found.id, claimable))) throw notResumable(found, 'it was just resumed');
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
  if (status === 'waiting') throw notResumable(found, 'it waits for `perform` with `process`');
  if (status === 'ok' || status === 'compensated') throw notResumable(found, `it is '${status}'`);
  const definition = definitions.get(found.name);
  if (status === 'running') {
    const where = sql`${RUNNING} and id = ${id}`;
    const dead = await core.leases.findDead(processesTable.name, 'lease_token', where);
    if (!dead) throw notResumable(found, 'it is running');
    return { definition, claimable: dead };
  }
  if (!found.compensating) {
    restorePayload(core, found);
    const reverted = await core.database.rows(
      sql`select 1 from rdux_actions where process_id = ${id} and reverted_at is not null`,
    );
    if (reverted.length > 0)
      throw notResumable(found, 'one of its finished steps has been reverted');
  }
  // The time tells this failure from the next, which a racing resume may reach first.
  const sameEnd = found.finishedAt ? sql`finished_at = ${found.finishedAt}` : raw('1 = 1');
  return { definition, claimable: sql`status = ${status} and ${sameEnd}` };
}

/** Resumes the dead processes whose definitions are registered here, and counts them. */
export async function resumeDead(core: Core, definitions: Registry<Process>): Promise<number> {
  const names = definitions.all().map(({ name }) => name);
  if (names.length === 0) return 0;
  const candidates = sql`${RUNNING} and erased_at is null and ${oneOf('name', names)}`;
  const dead = await core.leases.findDead(processesTable.name, 'lease_token', candidates);
  if (!dead) return 0;
  let resumed = 0;
  const rows = await core.database.rows(
    sql`select id, name from rdux_processes where ${dead} order by id`,
  );
  const waiting = (rows as { id: string; name: string }[]).values();
  const resumeNext = async (): Promise<void> => {
    for (const { id, name } of waiting) {
      if (currentCaller(core)?.signal?.aborted) return;
      const run = new ProcessRun(core, definitions.get(name), {});
      try {
        await run.holdingLease(async () => {
          if (!(await run.claim(id, dead))) return;
          resumed++;
          await goOn(run, false);
        });
      } catch (error) {
        core.log.warn(`Process ${id} stopped: ${run.secrets.describe(error).message}`);
      }
    }
  };
  await Promise.all(Array.from({ length: RESUMED_AT_ONCE }, resumeNext));
  return resumed;
}

function notResumable({ id }: StoredProcess, reason: string): RduxError {
  return new RduxError('NOT_RESUMABLE', `Process ${id} can't be resumed: ${reason}.`);
}
