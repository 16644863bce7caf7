import { actionsTable } from '../actions/table';
import { RduxError } from '../errors';
import { cancelAction } from '../jobs/cancel';
import { cancelProcess, type CancelOptions } from '../processes/cancel';
import { processesTable } from '../processes/table';
import type { ProcessRecord } from '../processes/types';
import type { ActionRecord } from '../record';
import { findById } from '../sql/table';
import { requireArgument } from '../validation';
import type { Engine } from './engine';

export async function cancel(
  { core, processes }: Engine,
  id: string,
  options: CancelOptions,
): Promise<ActionRecord | ProcessRecord> {
  requireArgument(
    typeof (options.compensate ?? true) === 'boolean',
    '`compensate` must be true or false.',
  );
  const process = await findById(core.database, processesTable, id);
  if (process) return cancelProcess(core, processes, process, options);
  const action = await findById(core.database, actionsTable, id);
  if (action) return cancelAction(core, action, options.meta);
  throw new RduxError('NOT_FOUND', `There is no action or process with the id '${String(id)}'.`);
}
