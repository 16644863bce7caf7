import type { Core } from '../actions/core';
import { interrupt } from '../actions/recover';
import type { Registry } from '../actions/registry';
import { recordSystemAction } from '../actions/system';
import { actionsTable } from '../actions/table';
import type { PerformOptions } from '../actions/types';
import { hasCode, RduxError } from '../errors';
import { raw, sql, type Sql } from '../sql/sql';
import { findById } from '../sql/table';
import { hasUndo } from '../undo/check';
import { requireArgument } from '../validation';
import { end, undoes } from './compensate';
import { changedSteps } from './payload';
import { ProcessRun } from './process-run';
import { goOnAfterCommit } from './step-loop';
import {
  findDeadProcesses,
  lockProcess,
  processesTable,
  toProcessRecord,
  type StoredProcess,
} from './table';
import type { Process, ProcessRecord } from './types';

export interface CancelOptions extends Pick<PerformOptions, 'meta' | 'opts' | 'trx'> {
  /** False gives up on a process without undoing its steps. */
  compensate?: boolean;
}

type Cancellation = NonNullable<StoredProcess['cancellation']>;

const NOT_UNDONE = 'It had been erased, so its steps could not be undone.';

/** Ends a process that no one is running. One that is running is only told, and its runner ends it. */
export async function cancelProcess(
  core: Core,
  definitions: Registry<Process>,
  found: StoredProcess,
  { compensate, meta, opts }: CancelOptions,
): Promise<ProcessRecord> {
  const { database } = core;
  const { id, name } = found;
  const wanted = compensate === false ? 'abandon' : 'compensate';
  const dead = await checkCancelProcess(core, definitions, found, wanted);
  requireArgument(
    compensate !== true || definitions.get(name).compensate,
    `'${name}' is not defined with \`compensate: true\`, so \`cancel\` can't undo its steps.`,
  );
  const definition = definitions.find(name) ?? { rduxKind: 'process', name, steps: [] };
  const run = new ProcessRun(core, definition, { meta, opts });

  const cancel = async (): Promise<void> => {
    const { row } = await lockProcess(core, id);
    await database.run(processesTable.update({ cancellation: wanted }, sql`id = ${id}`));
    const hasRunner = !(await run.claim(
      sql`id = ${id} and (status <> 'running' or ${dead ?? raw('1 = 0')})`,
    ));
    await refuseCancel(core, definitions, row, wanted, hasRunner);
    if (hasRunner) return;
    await interrupt(core, sql`process_id = ${id} and step is not null`);
    if (row.erasedAt) return endErased(run);
    await (undoes(run) ? goOnAfterCommit(run) : end(run, null));
  };
  const entry = {
    name: 'rdux.cancel',
    payload: { id, compensate },
    meta,
    fields: { processId: id },
  };
  await run.holdingLease(() => recordSystemAction(core, entry, cancel));
  return toProcessRecord((await findById(database, processesTable, id)) ?? run.row ?? found);
}

function endErased(run: ProcessRun): Promise<void> {
  if (!undoes(run)) return end(run, null);
  run.core.log.warn(`Process ${run.row.id} is cancelled. ${NOT_UNDONE}`);
  return end(run, run.describe(new RduxError('ERASED', NOT_UNDONE)));
}

/** Throws the refusal that a cancel would get now. Gives the condition for taking over from a dead runner. */
export async function checkCancelProcess(
  core: Core,
  definitions: Registry<Process>,
  row: StoredProcess,
  wanted: Cancellation,
): Promise<Sql | undefined> {
  const isRunning = row.status === 'running';
  const dead = isRunning ? await findDeadProcesses(core, sql`id = ${row.id}`) : undefined;
  await refuseCancel(core, definitions, row, wanted, isRunning && !dead);
  await core.schema.verifyCurrent();
  return dead;
}

async function refuseCancel(
  core: Core,
  definitions: Registry<Process>,
  row: StoredProcess,
  wanted: Cancellation,
  hasRunner: boolean,
): Promise<void> {
  if (row.finishedAt) throw notCancellable(row, `it has ended as '${row.status}'`);
  if (hasRunner && (row.cancellation === wanted || row.cancellation === 'abandon'))
    throw notCancellable(row, 'it is being cancelled already');
  // A runner undoes the steps with its own code.
  if (hasRunner || wanted === 'abandon' || row.erasedAt) return;
  const definition = definitions.get(row.name);
  if (undoes({ row, definition })) await refuseUnknownSteps(core, definition, row);
}

/** Each finished step is undone by the action that it ran, which today's code may not have. */
async function refuseUnknownSteps(
  core: Core,
  definition: Process,
  row: StoredProcess,
): Promise<void> {
  const finished = sql`process_id = ${row.id} and step is not null and status = 'ok' and reverted_at is null`;
  try {
    for (const action of await core.database.rows(actionsTable.select(finished)))
      hasUndo(core, actionsTable.parse(action));
  } catch (error) {
    if (!hasCode(error, 'NOT_REGISTERED')) throw error;
    const { code } = changedSteps(definition, row) ?? error;
    const advice = 'To give up on the process without undoing it, pass `compensate: false`.';
    throw new RduxError(code, `${error.message} ${advice}`);
  }
}

function notCancellable({ id }: StoredProcess, reason: string): RduxError {
  return new RduxError('NOT_CANCELLABLE', `Process ${id} can't be cancelled: ${reason}.`);
}
