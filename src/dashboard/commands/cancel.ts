import { loadAction } from '../../actions/table';
import { checkCancelAction } from '../../jobs/cancel';
import { checkCancelProcess } from '../../processes/cancel';
import { undoes } from '../../processes/compensate';
import { loadProcess, type StoredProcess } from '../../processes/table';
import type { Engine } from '../../runtime/engine';
import type { Command } from './command';

const CANCELLING = { label: 'Cancel', verb: 'cancel', hiddenBy: 'NOT_CANCELLABLE' } as const;

export const cancelAction: Command = {
  ...CANCELLING,
  section: 'actions',
  check: async ({ engine: { core } }, { id }) =>
    checkCancelAction(core, await loadAction(core, id)),
  async run({ runtime }, { id, meta }) {
    await runtime.cancel(id, { meta });
    return `/actions/${id}`;
  },
};

export const cancelProcess: Command = {
  ...CANCELLING,
  section: 'processes',
  check: async ({ engine: { core, processes } }, { id }) =>
    checkCancelProcess(core, processes, await loadProcess(core, id), 'compensate'),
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
  check: async ({ engine: { core, processes } }, { id }) =>
    checkCancelProcess(core, processes, await loadProcess(core, id), 'abandon'),
  async run({ runtime }, { id, meta }) {
    await runtime.cancel(id, { meta, compensate: false });
    return `/processes/${id}`;
  },
};

/** Whether a cancel undoes the finished steps. Undefined where that takes a definition which is not here. */
export function cancelUndoes({ processes }: Engine, process: StoredProcess): boolean | undefined {
  if (process.erasedAt) return false;
  const definition = processes.find(process.name);
  return definition && undoes({ row: process, definition });
}
