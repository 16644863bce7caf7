import type { Command } from 'commander';
import { parseTime } from '../dates';
import { unknownTypes } from '../entities/reproject-all';
import type { Entity } from '../entities/types';
import { parseFilter, parseResource, type TypedFilter } from '../history/typed-filter';
import type { PruneOptions, PruneReport } from '../retention/prune';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { sql } from '../sql/sql';
import { requireArgument } from '../validation';
import { moduleOption, withRuntime } from './app-module';
import { operatorMeta } from './operator';
import { counted, printable, withProgress } from './terminal';

type Task = (runtime: Runtime, flags: TypedFilter) => Promise<void>;

const running = (task: Task) => (flags: TypedFilter) =>
  withRuntime(flags, (runtime) => task(runtime, flags));

export function addMaintenance(program: Command): void {
  program
    .command('prune')
    .description('delete old, finished actions, processes and jobs')
    .requiredOption(
      '--before <time>',
      '2026-03-01 (UTC), an ISO time with its zone, or an age such as 90d',
    )
    .option('--name <name>', 'only those with this name')
    .option('--status <status>', 'only those with this status; commas between several')
    .option('--dry-run', 'count, and delete nothing')
    .addOption(moduleOption())
    .action(running(prune));

  program
    .command('erase')
    .description("blank the personal content of one actor's or one resource's actions")
    .option('--actor <id>', "the `actorId` in the records' meta")
    .option('--resource <type#id>', 'a tracked row, such as user#7')
    .option('--reason <text>', 'kept in the record of the erasure')
    .option('--dry-run', 'count, and change nothing')
    .addOption(moduleOption())
    .action(running(erase));

  program
    .command('recover')
    .description(
      'mark dead actions as interrupted, free dead jobs, and with --module resume dead and due processes',
    )
    .addOption(moduleOption())
    .action(running(recover));

  program
    .command('reproject')
    .description('replay events, and save the rows that differ')
    .argument('[entity]', 'its name (default: every registered entity)')
    .option('--check', 'save nothing, and fail if any row differs')
    .option(
      '--skip-unknown',
      'save even though some stored events are of types that are not registered',
    )
    .addOption(moduleOption().makeOptionMandatory())
    .action((entity: string | undefined, flags: TypedFilter) =>
      running(reproject)({ ...flags, entity }),
    );
}

async function prune(
  runtime: Runtime,
  { before = '', name, status, dryRun }: TypedFilter,
): Promise<void> {
  const options = {
    ...parseFilter({ name, status }),
    before: parseTime(before, 'before'),
  } as PruneOptions;
  const sum = ({ actions, processes, jobs }: PruneReport): number => actions + processes + jobs;
  const count = (): Promise<PruneReport> => runtime.prune({ ...options, dryRun: true });
  const { actions, processes, jobs, changes } = dryRun
    ? await count()
    : await withProgress(
        'Pruning',
        () => count().then(sum),
        (report) =>
          runtime.prune({
            ...options,
            onProgress: (so) => {
              report(sum(so));
            },
          }),
      );
  const what = withChanges(
    [counted(actions, 'action'), counted(processes, 'process', 'processes'), counted(jobs, 'job')],
    changes,
  );
  console.log(`${dryRun ? 'Would delete' : 'Deleted'} ${what}.`);
}

async function erase(
  runtime: Runtime,
  { actor, resource, reason, dryRun }: TypedFilter,
): Promise<void> {
  requireArgument(!actor !== !resource, 'Give either --actor or --resource.');
  const target = actor ? { actorId: actor } : { resource: parseResource(resource ?? '') };
  const meta = operatorMeta(reason);
  const { actions, processes, changes, skipped, waiting } = await withProgress(
    'Erasing',
    undefined,
    () => runtime.erase(target, { dryRun: Boolean(dryRun), meta }),
  );
  const what = withChanges(
    [counted(actions, 'action'), counted(processes, 'process', 'processes')],
    changes,
  );
  console.log(`${dryRun ? 'Would erase' : 'Erased'} ${what}.`);
  if (waiting)
    console.error(
      `${waiting} more wait to run. Erase again once they have ended or been cancelled.`,
    );
  if (skipped === 0) return;
  console.error(`${skipped} more are running. Erase again once they have ended.`);
  process.exitCode = 1;
}

/** Changes are mentioned only where there are any, since most apps capture none. */
function withChanges(counts: string[], changes: number | undefined): string {
  const all = changes ? [...counts, counted(changes, 'change')] : counts;
  return `${all.slice(0, -1).join(', ')} and ${all.at(-1) ?? ''}`;
}

async function recover(runtime: Runtime, { module }: TypedFilter): Promise<void> {
  const { interrupted, resumed, released } = await runtime.recover();
  console.log(
    `Interrupted ${counted(interrupted, 'action')}, resumed ${counted(resumed, 'process', 'processes')} ` +
      `and freed ${counted(released, 'job')}.`,
  );
  if (!module)
    console.error('Processes are only resumed with --module, which supplies their code.');
}

async function reproject(
  runtime: Runtime,
  { entity: name, check, skipUnknown }: TypedFilter,
): Promise<void> {
  const { catalog, core } = engineOf(runtime);
  const entities = name === undefined ? catalog.entities.all() : [catalog.entities.get(name)];
  requireArgument(entities.length > 0, 'The runtime has no entities in `register`.');
  const size = async (entity: Entity): Promise<number> => {
    const [row] = await core.database.rows(
      sql`select count(distinct entity_id) as count from rdux_events where entity = ${entity.name}`,
    );
    return Number(row?.count);
  };
  for (const entity of entities) {
    if (!check && !skipUnknown) {
      const unknown = (await unknownTypes(catalog, entity.name)).filter(
        (type) => !entity.retired?.includes(type),
      );
      requireArgument(
        unknown.length === 0,
        `Saving would undo these events: ${unknown.join(', ')}. Register them, or ${entity.retired ? 'list them in `retired`' : 'give --skip-unknown'}.`,
      );
    }
    const {
      checked,
      drifted,
      failed = [],
    } = await withProgress(
      entity.name,
      () => size(entity),
      (onProgress) => runtime.entity(entity).reprojectAll({ save: !check, onProgress }),
    );
    const reasons = new Map(failed.map(({ id, message }) => [id, message]));
    const listed = drifted.filter((id) => !reasons.has(id));
    console.log(
      `${entity.name}: ${checked} checked, ${listed.length} ${check ? 'drifted' : 'saved'}.`,
    );
    for (const id of listed) console.log(printable(`  ${entity.name}#${id}`));
    for (const [id, message] of reasons)
      console.error(printable(`${entity.name}#${id} still differs: ${message}`));
    if (failed.length > 0 || (check && drifted.length > 0)) process.exitCode = 1;
  }
}
