import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../actions/core';
import { interrupt } from '../actions/recover';
import type { Registry } from '../actions/registry';
import { oneOf, raw, sql, type Sql } from '../database/sql';
import { RduxError, hasCode } from '../errors';
import { restore } from '../sanitize/kept';
import { describeError } from '../sanitize/secrets';
import { listErrors, validate } from '../validation';
import { advance, failStep } from './advance';
import { compensate } from './compensate';
import { stepNames } from './define';
import { ProcessRun, type StepOptions } from './run';
import { lastUnfinishedAction } from './step';
import { loadProcess, placeIn, processesTable, type StoredProcess } from './table';
import type { Process, ProcessOutcome } from './types';

export interface ResumeOptions extends StepOptions {
  /** Runs a `transaction: false` step again although it died midway. */
  force?: boolean;
}

const RUNNING = raw(`status = 'running' and status <> 'ok'`);

export async function resume(
  core: Core,
  definitions: Registry<Process>,
  id: string,
  options: ResumeOptions,
): Promise<ProcessOutcome> {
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
  if (!found.compensating) restorePayload(core, found);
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
  for (const { id, name } of rows as { id: string; name: string }[]) {
    const run = new ProcessRun(core, definitions.get(name), {});
    try {
      await run.holdingLease(async () => {
        if (!(await run.claim(id, dead))) return;
        resumed++;
        await goOn(run, false);
      });
    } catch (error) {
      if (hasCode(error, 'DATABASE_UNAVAILABLE')) throw error;
      core.log.warn(`Process ${id} stopped: ${run.secrets.describe(error).message}`);
    }
  }
  return resumed;
}

async function goOn(run: ProcessRun, force: boolean): Promise<ProcessOutcome> {
  const { core, row, position } = run;
  if (row.compensating) return compensate(run).then(() => run.outcome());
  const step = row.steps[position];

  // A step can't commit without the process's lease, whatever is left of its own.
  await interrupt(core, sql`process_id = ${row.id}`);
  const last = await lastUnfinishedAction(run);
  const unseen = last?.id === step?.actionId ? undefined : last;
  if (unseen?.untransacted && unseen.status !== 'failed' && !force) {
    return stick(
      run,
      new RduxError(
        'STEP_INTERRUPTED',
        `Step ${position + 1}, action ${unseen.id}, holds no transaction and died midway. ` +
          'Find out what it did. To run it again, resume with `force: true`.',
      ),
    );
  }
  if (unseen?.status === 'failed' && unseen.error?.code !== 'DATABASE_UNAVAILABLE' && !row.error) {
    // The crash came between the step's failure and the process's.
    return failStep(run, unseen.id, unseen.error).then(() => run.outcome());
  }
  if (step?.status === 'waiting') {
    return run.save(run.resting('waiting', null)).then(() => run.outcome());
  }
  const steps = run.withStep(position, { status: 'pending', actionId: last?.id ?? null });
  if (!(await regainPayload(run))) return run.outcome();
  await run.save({ steps, error: null });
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

function restorePayload(core: Core, row: StoredProcess): unknown {
  const value: unknown = row.payload;
  const kept = { value, sanitized: row.payloadSanitized, sealed: row.payloadSealed };
  return restore(kept, placeIn(row), core.keyring);
}

async function stick(run: ProcessRun, reason: unknown): Promise<ProcessOutcome> {
  await run.save(run.resting('stuck', describeError(reason)));
  return run.outcome();
}

function notResumable({ id }: StoredProcess, reason: string): RduxError {
  return new RduxError('NOT_RESUMABLE', `Process ${id} can't be resumed: ${reason}.`);
}
