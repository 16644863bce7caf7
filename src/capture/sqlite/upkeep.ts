// Makes the triggers, and makes them again when the schema has changed.
import type { Log } from '../../logger';
import { identifier, raw, sql, type Executor } from '../../sql/sql';
import { noteLayout } from '../layouts';
import { readRegistry, register } from '../setup/registry';
import type { Settings } from '../types';
import { isOurs, listTables, type Listed } from './catalog';
import { NOW, SETTLE_TRIGGER } from './pending';
import { capturing, isInOrder, planFor, readRecords, type Plan } from './plan';
import { readRoll, runsBefore } from './recorders';
import { shapeOf } from './shape';
import { checkedTables, createState, dropState, hasState, markChecked, remember } from './state';
import { folded } from './tokens';
import { KEEP_ALTERED } from './uncovered';

/** Brings every table's triggers in line with the schema. It needs the write lock, and gives the virtual tables. */
export async function renew(
  executor: Executor,
  log: Log,
  { leftNoGap = false } = {},
): Promise<string[]> {
  await createState(executor);
  await executor.run(KEEP_ALTERED);
  const tables = await listTables(executor);
  const plans = await plansFor(executor, tables);
  const due = plans.filter((plan) => !isInOrder(plan));
  await warnOfRenames(executor, log, plans);
  await apply(executor, due);
  if (plans.some(({ memory }) => memory)) await executor.run(SETTLE_TRIGGER);
  const virtualTables = tables.filter(({ virtual }) => virtual).map(({ name }) => name);
  await markChecked(executor, virtualTables);

  for (const { table, stale, memory } of plans) {
    if (!stale?.misses) continue;
    const subject = `Changes to '${table.name}'`;
    if (!memory) log.warnOnce(`${subject} can't be captured, since ${stale.reason}.`);
    else if (!leftNoGap) {
      log.warn(
        `${subject} may have gone unrecorded, since ${stale.reason}. They are captured again now. ` +
          'To leave no gap, end a migration that alters the table with captureTables.',
      );
    }
  }
  return virtualTables;
}

/** A table that was rebuilt and then renamed has nothing left to know it by. */
async function warnOfRenames(executor: Executor, log: Log, plans: Plan[]): Promise<void> {
  const before = await checkedTables(executor);
  const added = plans
    .filter(({ table, coverage }) => coverage === 'uncovered' && !before.includes(table.name))
    .map(({ table }) => `'${table.name}'`);
  if (added.length === 0) return;
  const present = plans.flatMap(({ table }) => [table.name, readRoll(table.triggers)?.table]);
  for (const [name, { state }] of (await readRecords(executor)).registry) {
    if (state !== 'captured' || !before.includes(name) || present.includes(name)) continue;
    log.warn(
      `The captured table '${name}' is gone. If it has become ${added.join(' or ')}, ` +
        'its changes go unrecorded until you name that in captureTables.',
    );
  }
}

export async function install(executor: Executor, name: string, settings: Settings): Promise<void> {
  await createState(executor);
  const { table, renamed } = await find(executor, name);
  if (!table) return;
  const shape = await shapeOf(executor, table);
  const known = shape.columns.map((column) => column.name);
  await apply(executor, [...renamed, capturing(table, shape, settings, { known, named: [] })]);
  await executor.run(SETTLE_TRIGGER);
}

export async function remove(executor: Executor, name: string): Promise<void> {
  if (!(await hasState(executor))) return;
  const { table, renamed } = await find(executor, name);
  await apply(executor, renamed);
  if (table) await dropOurs(executor, table);
  await executor.run(raw('delete from rdux_checked_version'));

  const registered = [...(await readRegistry(executor)).values()];
  const inAction = (await executor.rows(raw('select 1 from rdux_context'))).length > 0;
  if (inAction || registered.some(({ state }) => state === 'captured')) return;
  await removeAll(executor);
}

/** Leaves nothing of capture in the schema but what the migration made. */
export async function removeAll(executor: Executor): Promise<void> {
  for (const table of await listTables(executor)) await dropOurs(executor, table);
  await dropState(executor);
}

/** Also plans for the tables that have been renamed, whose triggers may hold names that this one needs. */
async function find(
  executor: Executor,
  name: string,
): Promise<{ table?: Listed; renamed: Plan[] }> {
  const tables = await listTables(executor);
  const table = tables.find((one) => folded(one.name) === folded(name));
  const renamed = tables.filter(
    (one) => one !== table && (readRoll(one.triggers)?.table ?? one.name) !== one.name,
  );
  return { table, renamed: await plansFor(executor, renamed) };
}

async function plansFor(executor: Executor, tables: Listed[]): Promise<Plan[]> {
  const records = await readRecords(executor);
  const plans: Plan[] = [];
  for (const table of tables) plans.push(await planFor(executor, table, records));
  return plans;
}

async function apply(executor: Executor, plans: Plan[]): Promise<void> {
  for (const { table } of plans) await dropOurs(executor, table);
  for (const { table, triggers, settings, memory, layout } of plans) {
    if (layout) await noteLayout(executor, layout);
    if (settings) await register(executor, table.name, { state: 'captured', settings });
    if (memory) {
      await remember(executor, table.name, memory);
      // A renamed table's history begins anew.
      await executor.run(sql`update rdux_captures set captured_at = ${NOW}, ended_at = null
        where table_name = ${table.name} and (captured_at is null or ended_at is not null)`);
    }
    if (settings?.strict)
      await executor.run(raw('create table if not exists rdux_write_permits (permit integer)'));
    // The newest trigger fires first. So the app's BEFORE triggers are made again, to be done before ours.
    const theirs = memory ? table.triggers.filter((one) => !isOurs(one) && runsBefore(one)) : [];
    for (const { name } of theirs) await executor.run(sql`drop trigger main.${identifier(name)}`);
    for (const trigger of [...triggers, ...theirs]) await executor.run(raw(trigger.sql));
  }
  // What is left there may be of a column that is gone or hidden by now.
  if (plans.length > 0) await executor.run(raw('delete from rdux_pending'));
}

async function dropOurs(executor: Executor, { triggers }: Listed): Promise<void> {
  for (const { name } of triggers.filter(isOurs))
    await executor.run(sql`drop trigger main.${identifier(name)}`);
}
