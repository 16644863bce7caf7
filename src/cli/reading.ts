import { Option, type Command } from 'commander';
import { EXPORT_FORMATS, exportLines, type ExportFormat } from '../history/export';
import type { TypedFilter } from '../history/typed-filter';
import type { ActionRecord } from '../record';
import type { Runtime } from '../runtime/types';
import { waitOf } from './action-wait';
import { withRecordsOut } from './app-module';
import { ACTION_FLAGS, filterFrom, withFilters } from './filter-flags';
import { follow } from './follow';
import { actionLine } from './format';
import { withProgress, write } from './terminal';

export function addReading(program: Command): void {
  withFilters(program.command('log'), ACTION_FLAGS)
    .description('list the latest actions (20 by default), oldest first')
    .option('-f, --follow', 'go on printing actions as they finish')
    .option('--json', 'one JSON record a line')
    .action((flags: TypedFilter) => withRecordsOut(flags, (runtime) => log(runtime, flags)));

  withFilters(program.command('export'), ACTION_FLAGS)
    .description('write every matching action to standard output, oldest first')
    .addOption(new Option('--format <format>').choices(EXPORT_FORMATS).default('ndjson'))
    .action((flags: TypedFilter) => withRecordsOut(flags, (runtime) => exportAll(runtime, flags)));
}

async function log(runtime: Runtime, flags: TypedFilter): Promise<void> {
  const filter = { limit: 20, ...filterFrom(flags) };
  const textOf = async (action: ActionRecord): Promise<string> =>
    flags.json ? JSON.stringify(action) : actionLine(action, await waitOf(runtime, action));
  const print = async (action: ActionRecord): Promise<void> => write(`${await textOf(action)}\n`);
  const startedAt = new Date();
  const latest: ActionRecord[] = [];
  for await (const action of runtime.actions.iterate(filter)) latest.push(action);
  for (const action of latest.reverse()) await print(action);
  if (flags.follow) {
    for await (const action of follow(runtime, filter, latest, startedAt)) await print(action);
  } else if (latest.length === 0) console.error('No actions match.');
}

function exportAll(runtime: Runtime, flags: TypedFilter): Promise<void> {
  const records = runtime.actions.iterate({ ...filterFrom(flags), order: 'oldest' });
  const copy = async (report?: (done: number) => void): Promise<void> => {
    let done = 0;
    for await (const line of exportLines(records, flags.format as ExportFormat)) {
      await write(line);
      report?.(++done);
    }
  };
  // A bar would be drawn across the records.
  return process.stdout.isTTY ? copy() : withProgress('Exporting', undefined, copy);
}
