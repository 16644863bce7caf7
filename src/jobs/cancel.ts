import type { Core } from '../actions/core';
import { cancelling } from '../actions/pending';
import { recordSystemAction } from '../actions/system';
import { actionsTable, brokeOff, loadAction, toRecord, type StoredAction } from '../actions/table';
import { RduxError } from '../errors';
import type { ActionRecord, Meta } from '../record';
import { sql, type Row } from '../sql/sql';
import { findById } from '../sql/table';
import { closingJobs, standingOfJob } from './store';

/** Ends a stored action that has not run, or an enqueued one that waits for its next attempt, or is out of them. */
export async function cancelAction(
  core: Core,
  given: StoredAction,
  meta: Meta | undefined,
): Promise<ActionRecord> {
  const { database } = core;
  // A job belongs to the first attempt, and a later one's id stands for that.
  const first = brokeOff(given) ? await findById(database, actionsTable, given.retryOf) : null;
  const found = first ?? given;
  const { id } = found;
  await checkCancelAction(core, found);
  let cancelled = found;
  await recordSystemAction(
    core,
    { name: 'rdux.cancel', payload: { id }, meta, fields: { originId: id } },
    async () => {
      // `run` and `retry` begin by changing this row, so one of the two comes too late.
      await database.rows(
        sql`select 1 from rdux_actions where id = ${id} ${database.dialect.forUpdate}`,
      );
      await checkCancelAction(core, await loadAction(core, id));
      const [row] = await database.rows(sql`${cancelling(sql`id = ${id}`)} returning *`);
      cancelled = actionsTable.parse(row as Row);
      await database.run(closingJobs(sql`action_id = ${id}`));
    },
  );
  return toRecord(cancelled);
}

/** Throws the refusal that a cancel would get now. */
export async function checkCancelAction(core: Core, action: StoredAction): Promise<void> {
  if (action.status === 'pending') return;
  const [job] = await core.database.rows(
    sql`select 1 from rdux_jobs where action_id = ${action.id} and kind = 'action' and status <> 'done'`,
  );
  const standing = job && (await standingOfJob(core, { actionId: action.id }));
  if (typeof standing === 'object') return;
  const isRunning = action.status === 'running' || standing === 'running';
  const reason = isRunning ? 'it is running' : `it has ended as '${action.status}'`;
  throw new RduxError('NOT_CANCELLABLE', `Action ${action.id} can't be cancelled: ${reason}.`);
}
