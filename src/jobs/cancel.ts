import type { Core } from '../actions/core';
import { cancelling } from '../actions/pending';
import { recordSystemAction } from '../actions/system';
import {
  actionsTable,
  latestAttempt,
  loadAction,
  toRecord,
  type StoredAction,
} from '../actions/table';
import { RduxError } from '../errors';
import type { ActionRecord, Meta } from '../record';
import { sql, type Row } from '../sql/sql';
import { closingJobs } from './store';

/** Ends a stored action that has not run, or an enqueued one that waits for its next attempt. */
export async function cancelAction(
  core: Core,
  found: StoredAction,
  meta: Meta | undefined,
): Promise<ActionRecord> {
  const { database } = core;
  const { id } = found;
  await refuseEnded(core, found);
  let cancelled = found;
  await recordSystemAction(
    core,
    { name: 'rdux.cancel', payload: { id }, meta, fields: { originId: id } },
    async () => {
      // `run` and `retry` begin by changing this row, so one of the two comes too late.
      await database.rows(
        sql`select 1 from rdux_actions where id = ${id} ${database.dialect.forUpdate}`,
      );
      await refuseEnded(core, await loadAction(core, id));
      const [row] = await database.rows(sql`${cancelling(sql`id = ${id}`)} returning *`);
      cancelled = actionsTable.parse(row as Row);
      await database.run(closingJobs(sql`action_id = ${id}`));
    },
  );
  return toRecord(cancelled);
}

async function refuseEnded(core: Core, action: StoredAction): Promise<void> {
  if (action.status === 'pending') return;
  const { status, error } = await latestAttempt(core, action);
  const brokeOff =
    action.status !== 'cancelled' &&
    action.status !== 'ok' &&
    !action.retriedBy &&
    (status === 'interrupted' || (status === 'failed' && error));
  const itsJob = sql`select 1 from rdux_jobs
    where action_id = ${action.id} and kind = 'action' and status in ('pending', 'running')`;
  if (brokeOff && (await core.database.rows(itsJob)).length > 0) return;
  const reason = status === 'running' ? 'it is running' : `it has ended as '${action.status}'`;
  throw new RduxError('NOT_CANCELLABLE', `Action ${action.id} can't be cancelled: ${reason}.`);
}
