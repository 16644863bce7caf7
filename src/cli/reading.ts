import { Option, type Command } from 'commander';
import { eventsReader } from '../entities/reader';
import { RduxError } from '../errors';
import type { ActionFilter } from '../history/actions';
import { EXPORT_FORMATS, exportLines, type ExportFormat } from '../history/export';
import { parseFilter, type TypedFilter } from '../history/typed-filter';
import type { ActionRecord } from '../record';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { moduleOption, withRuntime } from './app-module';
import { follow } from './follow';
import { details, summaryLine } from './format';
import { printable, withProgress, write } from './terminal';

/** The reader's key, the flag, and its help. */
const FILTER_FLAGS = [
  ['name', 'name <name>', "the action's name"],
  ['status', 'status <status>', 'one status, or several with commas between'],
  ['actorId', 'actor <id>', 'who asked'],
  ['requestId', 'request <id>', 'in which request'],
  ['stream', 'stream <stream>', 'text or JSON'],
  ['resource', 'resource <type#id>', 'a tracked row, such as task#1'],
  ['parentId', 'parent <id>', 'the children of this action'],
  ['processId', 'process <id>', 'the steps of this process'],
  ['originId', 'origin <id>', 'the reverts and retries of this action'],
  ['payload', 'payload <key=value>', 'a value in the payload, or a JSON object'],
  ['meta', 'meta <key=value>', 'a value in the meta, or a JSON object'],
  ['since', 'since <time>', '2026-03-01 (UTC), 2026-03-01T09:30+01:00, or an age such as 30d'],
  ['until', 'until <time>', 'before this time'],
  ['limit', 'limit <count>', 'at most this many'],
] as const;

function withFilters(command: Command): Command {
  for (const [, flag, help] of FILTER_FLAGS) command.option(`--${flag}`, help);
  return command.addOption(moduleOption());
}

function filterFrom(flags: TypedFilter): ActionFilter {
  return parseFilter(
    Object.fromEntries(FILTER_FLAGS.map(([key, flag]) => [key, flags[flag.replace(/ .*/, '')]])),
  );
}

/** Standard output is for the records. Knex, and the app's module, log with `console.log`. */
function reading(flags: TypedFilter, task: (runtime: Runtime) => Promise<void>): Promise<void> {
  console.log = console.error;
  return withRuntime(flags, task);
}

export function addReading(program: Command): void {
  withFilters(program.command('log'))
    .description('list the latest actions (20 by default), oldest first')
    .option('-f, --follow', 'go on printing actions as they finish')
    .option('--json', 'one JSON record a line')
    .action((flags: TypedFilter) => reading(flags, (runtime) => log(runtime, flags)));

  program
    .command('show')
    .description('show one action, with its children and events')
    .argument('<id>')
    .option('--json', 'the record as JSON')
    .addOption(moduleOption())
    .action((id: string, flags: TypedFilter) =>
      reading(flags, (runtime) => show(runtime, id, flags)),
    );

  withFilters(program.command('export'))
    .description('write every matching action to standard output, oldest first')
    .addOption(new Option('--format <format>').choices(EXPORT_FORMATS).default('ndjson'))
    .action((flags: TypedFilter) => reading(flags, (runtime) => exportAll(runtime, flags)));
}

async function log(runtime: Runtime, flags: TypedFilter): Promise<void> {
  const filter = { limit: 20, ...filterFrom(flags) };
  const print = (action: ActionRecord): Promise<void> =>
    write(`${flags.json ? JSON.stringify(action) : summaryLine(action)}\n`);
  const startedAt = new Date();
  const latest: ActionRecord[] = [];
  for await (const action of runtime.actions.iterate(filter)) latest.push(action);
  for (const action of latest.reverse()) await print(action);
  if (flags.follow) {
    for await (const action of follow(runtime, filter, latest, startedAt)) await print(action);
  } else if (latest.length === 0) console.error('No actions match.');
}

async function show(runtime: Runtime, id: string, flags: TypedFilter): Promise<void> {
  const action = await runtime.actions.get(id);
  if (!action) throw new RduxError('NOT_FOUND', `There is no action with the id '${id}'.`);
  if (flags.json) return write(`${JSON.stringify(action, null, 2)}\n`);
  await write(`${details(action)}\n`);
  for (const [label, filter] of [
    ['child', { parentId: id }],
    ['followed by', { originId: id }],
  ] as const) {
    for await (const other of runtime.actions.iterate({ ...filter, order: 'oldest' })) {
      await write(`${label.padEnd(18)}${summaryLine(other)}\n`);
    }
  }
  const events = eventsReader(engineOf(runtime).catalog, { asStored: true });
  for await (const { name, entity, entityId, version } of events.iterate({
    actionId: id,
    order: 'oldest',
  })) {
    const subject = entity === null ? '' : `  ${entity}#${entityId ?? ''} version ${version ?? ''}`;
    await write(`${'event'.padEnd(18)}${printable(name + subject)}\n`);
  }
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
