import { createHash } from 'node:crypto';
import { identifier, raw, sql, type Executor } from '../../sql/sql';
import { columnsOf, type Column } from '../../tables/columns';
import type { Scope } from '../../transactions/scope';
import { requireArgument } from '../../validation';
import { layoutOf, noteLayout } from '../layouts';
import { isSecretColumn, treatmentOf } from '../setup/secret-columns';
import type { Settings, TableState } from '../types';
import { asArgument, relationsOf, type Relation } from './catalog';
import { PARTITION_WATCHER, watchPartitions } from './new-partitions';
import type { Config, Plan } from './plan';
import { createQueuedRecorder, createRecorder } from './recorder';
import { quoted } from './routine';
import { CREATE_ROUTINES, RECORDER_NAME } from './routines';
import { ROW_VERBS } from './survey';

// A null of the row's type would have the trigger stand in the way of ALTER TABLE.
const ROWS = { insert: ['new', 'new'], update: ['old', 'new'], delete: ['old', 'old'] } as const;

const IS_OURS_TO_DROP = raw(`pg_has_role(proowner, 'usage')
  and pronamespace = (select relnamespace from pg_class where oid = 'rdux_changes'::regclass)`);

// The shared functions are made once in each transaction, which also replaces those of an older version, or of a renamed schema.
const refreshed = new WeakSet<Scope>();

export async function install(scope: Scope, table: TableState, settings: Settings): Promise<void> {
  const [relation] = await relationsOf(scope, table.name);
  requireArgument(relation, `Can't capture '${table.name}': there is no such table.`);
  if (!refreshed.has(scope)) await scope.run(raw(CREATE_ROUTINES));
  refreshed.add(scope);
  // Waits for those who write or alter it, so that the layout holds and no change falls between triggers.
  await scope.run(raw(`lock table ${relation.quoted} in share row exclusive mode`));
  await dropTriggers(scope, relation);

  const columns = await columnsOf(scope, scope.session.driver.dialect, table.name);
  const layout = layoutOf(columns);
  await noteLayout(scope, layout);
  const config = await configOf(scope, relation, { name: table.name, columns }, settings);
  const [found = {}] = await scope.rows(sql`
    select plan::text, rdux_digest(plan) as digest
    from rdux_plan(${relation.oid}::oid, ${JSON.stringify(config)}::jsonb) as plan`);
  const digest = found.digest as string;
  const plan = JSON.parse(found.plan as string) as Plan;
  const { quoted: on, isPartitioned, leaves, home } = relation;
  const recorder = `${home}.${config.recorder}`;
  const argument = quoted(asArgument({ ...config, name: table.name, digest, home }));
  const rowTriggers = (part: string, infix: string): string[] =>
    ROW_VERBS.map((verb) => {
      const [before, after] = ROWS[verb];
      return `create trigger ${config.recorder}${infix}_${verb} after ${verb} on ${part} for each row
        when (${recorder}(${after}.tableoid, '${verb}', ${before}.*, ${after}.*))
        execute function ${home}.rdux_never(${argument})`;
    });
  const partitionTriggers = (): string[] => [
    createQueuedRecorder(recorder),
    ...ROW_VERBS.map(
      (verb) => `create trigger ${config.recorder}_${verb} after ${verb} on ${on} for each row
        when (${home}.rdux_lacks_trigger(${ROWS[verb][0]}.tableoid, '${config.recorder}_own_${verb}'))
        execute function ${recorder}_queued(${argument})`,
    ),
    ...leaves.flatMap((leaf) => rowTriggers(leaf, '_own')),
  ];

  const statements = [
    createRecorder({ home, isPartitioned, config, plan, digest, layout }),
    `grant execute on function ${recorder} to public`,
    ...(isPartitioned ? partitionTriggers() : rowTriggers(on, '')),
    ...[on, ...leaves].map(
      (part) => `create trigger ${config.recorder}_truncate before truncate on ${part}
        execute function ${home}.rdux_record_truncate(${argument})`,
    ),
  ];
  for (const statement of statements) await scope.run(raw(statement));
  if (isPartitioned) await scope.run(watchPartitions(home));
}

export async function remove(scope: Scope, table: string): Promise<void> {
  const [relation] = await relationsOf(scope, table);
  await dropTriggers(scope, relation);
}

/** Also drops the functions that no table needs any more. */
async function dropTriggers(executor: Executor, relation: Relation | undefined): Promise<void> {
  for (const { name, on, isCopy } of relation?.triggers ?? []) {
    if (!isCopy) await executor.run(sql`drop trigger ${identifier(name)} on ${raw(on)}`);
  }
  const unused = await executor.rows(sql`select p.oid::regprocedure::text as routine from pg_proc p
    where proname ~ ${`^${RECORDER_NAME}$`} and ${IS_OURS_TO_DROP}
      and not exists (select from pg_depend where refclassid = 'pg_proc'::regclass and refobjid = p.oid)`);
  for (const { routine } of unused) await executor.run(raw(`drop function ${routine as string}`));
  const [idle] = await executor.rows(sql`select p.oid::regprocedure::text as routine from pg_proc p
    where proname = ${PARTITION_WATCHER} and ${IS_OURS_TO_DROP} and not exists (select from pg_proc
      where pronamespace = p.pronamespace and proname ~ '^rdux_capture_.*_queued$')`);
  if (idle) await executor.run(raw(`drop function ${idle.routine as string} cascade`));
}

async function configOf(
  scope: Scope,
  relation: Relation,
  { name, columns }: { name: string; columns: Column[] },
  settings: Settings,
): Promise<Config> {
  const treated = (treatment: string): Column[] =>
    columns.filter((column) => treatmentOf(column, settings) === treatment);
  const layout = await scope.rows(
    sql`select name, number from rdux_layout(${relation.oid}::oid) order by number`,
  );
  const numbers = new Map(layout.map((column) => [column.name, Number(column.number)]));
  const numbersOf = (treatment: string): number[] =>
    treated(treatment).map((column) => numbers.get(column.name) ?? 0);
  return {
    ...settings,
    recorder: await freeName(scope, relation),
    table: relation.quoted,
    schema: relation.isVisible && name === relation.name ? relation.schema : null,
    hidden: treated('hide').map((column) => column.name),
    shown: Object.fromEntries(
      treated('plain').map(({ name, kind }) => [
        name,
        isSecretColumn({ name, kind: 'text' }) ? kind : 'any',
      ]),
    ),
    secretsAt: { oid: relation.oid, hide: numbersOf('hide'), keep: numbersOf('keep') },
    numbers: Object.fromEntries(numbers) as Config['numbers'],
    secretRanks: Object.fromEntries(
      [...treated('hide'), ...treated('keep')].map(({ name }) => [
        name,
        [...numbers.keys()].indexOf(name) + 1,
      ]),
    ),
  };
}

/** No other table's triggers have it, or attaching one to the other as a partition would fail. */
async function freeName(executor: Executor, { quoted: table }: Relation): Promise<string> {
  for (let attempt = 0; ; attempt++) {
    const hash = createHash('sha256').update(`${attempt} ${table}`).digest('hex');
    const name = `rdux_capture_${hash.slice(0, 12)}`;
    const taken = await executor.rows(sql`select 1 from pg_proc where proname = ${name}
      union all select 1 from pg_trigger where tgname = ${`${name}_truncate`}`);
    if (taken.length === 0) return name;
  }
}
