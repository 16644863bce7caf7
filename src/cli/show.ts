import type { Command } from 'commander';
import { eventsReader } from '../entities/reader';
import { RduxError } from '../errors';
import type { ActionFilter } from '../history/actions';
import { withStanding, type ProcessWithStanding } from '../processes/standing';
import { processesTable } from '../processes/table';
import type { ActionRecord, StoredError } from '../record';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { causesOf } from '../sanitize/stored-error';
import { findById } from '../sql/table';
import { waitOf } from './action-wait';
import { moduleOption, withRecordsOut } from './app-module';
import { actionLine, details, labelled, line, standingText } from './format';
import { changesOption, writeChanges, writeJsonWithChanges } from './show-changes';
import { write, writeJson } from './terminal';

interface Flags {
  module?: string;
  json?: boolean;
  changes: number;
}

export function addShow(program: Command): void {
  program
    .command('show')
    .description(
      'show one action with its children, events and changes, or one process with its steps',
    )
    .argument('<id>')
    .option('--json', 'the record as JSON')
    .addOption(changesOption())
    .addOption(moduleOption())
    .action((id: string, flags: Flags) =>
      withRecordsOut(flags, (runtime) => show(runtime, id, flags)),
    );
}

async function show(runtime: Runtime, id: string, { json, changes }: Flags): Promise<void> {
  const action = await runtime.actions.get(id);
  if (action) return (json ? writeJsonWithChanges : showAction)(runtime, action, changes);
  const stored = await findById(engineOf(runtime).core.database, processesTable, id);
  if (!stored) throw new RduxError('NOT_FOUND', `There is no action with the id '${id}'.`);
  const process = withStanding(stored);
  return json ? writeJson(process.record) : showProcess(runtime, process);
}

async function showAction(runtime: Runtime, action: ActionRecord, changes: number): Promise<void> {
  const { id } = action;
  await write(detailsWithCauses(action));
  const wait = await waitOf(runtime, action);
  if (wait) await write(labelled('now', wait));
  await listActions(runtime, 'child', { parentId: id });
  await listActions(runtime, 'followed by', { originId: id });
  const events = eventsReader(engineOf(runtime).catalog, { asStored: true });
  for await (const event of events.iterate({ actionId: id, order: 'oldest' })) {
    const { name, entity, entityId, version } = event;
    const subject = entity === null ? '' : `${entity}#${entityId ?? ''} version ${version ?? ''}`;
    await write(labelled('event', line(name, subject)));
  }
  await writeChanges(runtime, id, changes);
}

async function showProcess(
  runtime: Runtime,
  { record, standing }: ProcessWithStanding,
): Promise<void> {
  const { steps, ...fields } = record;
  await write(detailsWithCauses(fields));
  if (standing) await write(labelled('now', standingText(standing)));
  for (const [index, { status, name }] of steps.entries())
    await write(labelled(`step ${index + 1}`, line(status.padEnd(11), name)));
  await listActions(runtime, 'action', { processId: record.id });
}

/** Each cause on a line of its own, outermost first. */
function detailsWithCauses(record: { error: StoredError | null }): string {
  const { error } = record;
  const causes = (error ? causesOf(error) : []).map(({ name, code, message }) =>
    labelled('caused by', line(code ?? name, message)),
  );
  const alone = error && { ...error, cause: undefined, errors: undefined };
  return details({ ...record, error: alone }) + causes.join('');
}

async function listActions(runtime: Runtime, label: string, filter: ActionFilter): Promise<void> {
  for await (const action of runtime.actions.iterate({ ...filter, order: 'oldest' }))
    await write(labelled(label, actionLine(action)));
}
