// The checks only decide which buttons to offer. `runtime.cancel` makes its own, under a lock.
import type { Core } from '../../actions/core';
import { actionsTable, loadAction } from '../../actions/table';
import { RduxError } from '../../errors';
import { standingOfJob } from '../../jobs/store';
import { findDeadProcesses, loadProcess, type StoredProcess } from '../../processes/table';
import type { Engine } from '../../runtime/engine';
import { sql } from '../../sql/sql';
import { hasUndo } from '../../undo/revert';
import type { Command } from './command';

const CANCELLING = { label: 'Cancel', verb: 'cancel', hiddenBy: 'NOT_CANCELLABLE' } as const;

export const cancelAction: Command = {
  ...CANCELLING,
  section: 'actions',
  async check({ engine: { core }, runtime }, { id }) {
    const action = await loadAction(core, id);
    if (action.status === 'pending') return;
    const { items } = await runtime.jobs.find({ actionId: id, name: action.name });
    const hasJob = items.some(({ kind, status }) => kind === 'action' && status !== 'done');
    const standing = hasJob && (await standingOfJob(core, { actionId: action.id }));
    if (typeof standing === 'object') return;
    const isRunning = action.status === 'running' || standing === 'running';
    const reason = isRunning ? 'it is running' : `it has ended as '${action.status}'`;
    throw notCancellable(`Action ${id}`, reason);
  },
  async run({ runtime }, { id, meta }) {
    await runtime.cancel(id, { meta });
    return `/actions/${id}`;
  },
};

export const cancelProcess: Command = {
  ...CANCELLING,
  section: 'processes',
  async check({ engine }, { id }) {
    const process = await loadProcess(engine.core, id);
    // Where there is a runner, the undoing is left to it and its code.
    if ((await checkProcess(engine.core, process, 'compensate')).hasRunner || process.erasedAt)
      return;
    engine.processes.get(process.name);
    if (cancelUndoes(engine, process)) await refuseUnknownSteps(engine.core, id);
  },
  async run({ runtime }, { id, meta }) {
    await runtime.cancel(id, { meta });
    return `/processes/${id}`;
  },
};

export const giveUpProcess: Command = {
  ...CANCELLING,
  label: 'Give up',
  verb: 'give-up',
  section: 'processes',
  check: async ({ engine: { core } }, { id }) =>
    checkProcess(core, await loadProcess(core, id), 'abandon'),
  async run({ runtime }, { id, meta }) {
    await runtime.cancel(id, { meta, compensate: false });
    return `/processes/${id}`;
  },
};

/** Whether a cancel undoes the finished steps. Undefined where that takes a definition which is not here. */
export function cancelUndoes({ processes }: Engine, process: StoredProcess): boolean | undefined {
  if (process.erasedAt) return false;
  const definition = processes.find(process.name);
  return definition && (process.compensating ?? definition.compensate) === true;
}

async function checkProcess(
  core: Core,
  { id, status, finishedAt, cancellation }: StoredProcess,
  wanted: StoredProcess['cancellation'],
): Promise<{ hasRunner: boolean }> {
  if (finishedAt) throw notCancellable(`Process ${id}`, `it has ended as '${status}'`);
  await core.schema.verifyCurrent();
  const hasRunner = status === 'running' && !(await findDeadProcesses(core, sql`id = ${id}`));
  if (hasRunner && (cancellation === wanted || cancellation === 'abandon'))
    throw notCancellable(`Process ${id}`, 'it is being cancelled already');
  return { hasRunner };
}

/** `hasUndo` throws for an action that is not registered. */
async function refuseUnknownSteps(core: Core, id: string): Promise<void> {
  const finished = sql`process_id = ${id} and step is not null and status = 'ok' and reverted_at is null`;
  for (const row of await core.database.rows(actionsTable.select(finished)))
    hasUndo(core, actionsTable.parse(row));
}

function notCancellable(subject: string, reason: string): RduxError {
  return new RduxError('NOT_CANCELLABLE', `${subject} can't be cancelled: ${reason}.`);
}
