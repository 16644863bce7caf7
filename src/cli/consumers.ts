import type { Command } from 'commander';
import type { ConsumerStatus } from '../consumers/api';
import type { TypedFilter } from '../history/typed-filter';
import type { Runtime } from '../runtime/types';
import { moduleOption, withRecordsOut } from './app-module';
import { errorText, line } from './format';
import { operatorMeta } from './operator';
import { counted, printable, write } from './terminal';

export function addConsumers(program: Command): void {
  program
    .command('consumers')
    .description('list the consumers, with their lag and the event that each is failing on')
    .option('--json', 'one JSON record a line')
    .addOption(moduleOption())
    .action((flags: TypedFilter) => withRecordsOut(flags, (runtime) => list(runtime, flags)));

  program
    .command('skip')
    .description('let a consumer give up on one event that keeps failing')
    .argument('<consumer>', 'its name')
    .argument('<event>', "the event's id, as `rdux consumers` shows it")
    .option('--reason <text>', 'kept in the record of the skip')
    .addOption(moduleOption())
    .action((name: string, eventId: string, flags: TypedFilter) =>
      withRecordsOut(flags, async (runtime) => {
        await runtime.consumers.skip(name, eventId, { meta: operatorMeta(flags.reason) });
        await write(`${printable(`Consumer '${name}' skips event ${eventId}.`)}\n`);
      }),
    );
}

async function list(runtime: Runtime, { json }: TypedFilter): Promise<void> {
  const consumers = await runtime.consumers.list();
  for (const consumer of consumers)
    await write(`${json ? JSON.stringify(consumer) : consumerLine(consumer)}\n`);
  if (consumers.length === 0) console.error('No consumer has run.');
}

function consumerLine({ name, cursor, lag, lastError }: ConsumerStatus): string {
  const failing = lastError
    ? `fails on event ${lastError.eventId} after ${counted(lastError.attempts, 'attempt')}`
    : '';
  return line(name, `cursor ${cursor}`, `lag ${lag}`, failing, errorText(lastError));
}
