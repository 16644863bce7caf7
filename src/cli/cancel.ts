import type { Command } from 'commander';
import { hasCode, RduxError } from '../errors';
import type { ProcessRecord } from '../processes/types';
import type { ActionRecord } from '../record';
import type { Runtime } from '../runtime/types';
import { moduleOption, withRecordsOut } from './app-module';
import { operatorMeta } from './operator';
import { counted, printable, write, writeJson } from './terminal';

interface CancelFlags {
  compensate: boolean;
  reason?: string;
  json?: boolean;
  module?: string;
}

export function addCancel(program: Command): void {
  program
    .command('cancel')
    .description('end a pending action, or a process that has not finished')
    .argument('<id>')
    .option('--no-compensate', 'give up on a process without undoing its steps')
    .option('--reason <text>', 'kept in the record of the cancellation')
    .option('--json', 'the record as it then stands, as JSON')
    .addOption(moduleOption())
    .action((id: string, flags: CancelFlags) =>
      withRecordsOut(flags, (runtime) => cancel(runtime, id, flags)),
    );
}

async function cancel(runtime: Runtime, id: string, flags: CancelFlags): Promise<void> {
  const options = {
    meta: operatorMeta(flags.reason),
    ...(!flags.compensate && { compensate: false }),
  };
  const record = await runtime.cancel(id, options).catch((error: unknown) => {
    throw inTermsOfFlags(error, flags);
  });
  if (flags.json) await writeJson(record);
  if (record.status === 'stuck') {
    const advice = 'Mend that and cancel it again, or give up on it with --no-compensate.';
    throw new Error(`Process ${record.id} is stuck. ${record.error?.message ?? ''} ${advice}`);
  }
  if (!flags.json) await write(`${printable(outcomeOf(record))}\n`);
}

function outcomeOf(record: ActionRecord | ProcessRecord): string {
  if (!('steps' in record)) return `Cancelled action ${record.id}.`;
  if (record.status !== 'cancelled')
    return `Process ${record.id} is being cancelled. It ends once its running step has.`;
  const count = (wanted: string): number =>
    record.steps.filter(({ status, actionId }) => status === wanted && actionId).length;
  const steps = `${counted(count('compensated'), 'step')} undone, ${count('ok')} left as done`;
  return `Cancelled process ${record.id}: ${steps}.`;
}

/** The runtime's advice is for a programmer, and names options that have other names here. */
function inTermsOfFlags(error: unknown, { module }: CancelFlags): unknown {
  if (!hasCode(error, 'NOT_REGISTERED', 'STEPS_CHANGED')) return error;
  const message = module
    ? error.message.replace('`compensate: false`', '--no-compensate')
    : 'A process is cancelled with its code, which may undo its steps. Give --module, or --no-compensate to undo nothing.';
  return new RduxError(error.code, message);
}
