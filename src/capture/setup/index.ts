import type { Knex } from 'knex';
import { appliedMigrations } from '../../database/migration';
import { tablesMissing } from '../../drivers/failures';
import { nameInDatabase } from '../../drivers/knex-names';
import { inspect } from '../../drivers/knex-transactions';
import { columnsOf } from '../../tables/columns';
import type { Database } from '../../transactions/database';
import { inMigration } from '../../transactions/in-migration';
import { scopeOf } from '../../transactions/knex-channel';
import type { Scope } from '../../transactions/scope';
import { isPlainObject, refuseOptions, requireArgument } from '../../validation';
import { triggersFor } from '../triggers';
import type { CaptureOptions, Settings, TableState } from '../types';
import { announceCaptures } from './news';
import { checkSettings, settingsOf } from './options';
import { isOwnTable } from './own-tables';
import { NO_SETTINGS, noteTime, readRegistry, register } from './registry';

/**
 * Has the database record every change to these tables' rows. `false` leaves a table out on purpose.
 * A later call replaces the options of the tables that it names.
 *
 * @example
 * export const up = (knex) => captureTables(knex, { tasks: { ignore: ['updated_at'] }, sessions: false });
 */
export async function captureTables(
  knex: Knex,
  tables: Readonly<Record<string, CaptureOptions | false>>,
  ...extra: never[]
): Promise<void> {
  refuseOptions(extra[0], 'captureTables');
  requireArgument(
    isPlainObject(tables),
    '`captureTables` takes options by table, such as { tasks: {}, sessions: false }.',
  );
  await changeCaptures(knex, async (scope, database) => {
    const { dialect, driver } = database;
    const triggers = triggersFor(dialect);
    const plans = new Map<string, { table: TableState; settings: Settings | undefined }>();
    for (const [given, options] of Object.entries(tables)) {
      const table = await findTable(scope, database, tableName(database, given));
      requireArgument(!plans.has(table.name), `\`captureTables\` names '${table.name}' twice.`);
      let settings: Settings | undefined;
      if (options !== false) {
        settings = settingsOf(given, options, (column) => nameInDatabase(driver, column));
        const columns = await columnsOf(scope, dialect, table.name);
        // A dot stands for a schema wherever rdux names a table.
        const hasDot =
          columns.length === 0 || (dialect.name === 'sqlite' && table.name.includes('.'));
        requireArgument(
          !hasDot,
          `Can't capture '${given}': its name has a dot in it. Leave it out with false.`,
        );
        checkSettings(table, columns, settings);
      }
      plans.set(table.name, { table, settings });
    }

    const registry = await readRegistry(scope);
    for (const [name, { table, settings }] of plans) {
      const was = registry.get(name);
      await register(scope, name, {
        state: settings ? 'captured' : 'left out',
        // Those who read its past changes still need to know what was kept.
        settings: settings ?? table.settings ?? was?.settings ?? NO_SETTINGS,
      });
      await (settings ? triggers.install(scope, table, settings) : triggers.remove(scope, name));
      await noteTime(scope, name, was);
    }
  });
}

/** Undoes `captureTables`, also for a table that was left out or is gone. Recorded changes stay. */
export async function uncaptureTables(
  knex: Knex,
  tables: readonly string[],
  ...extra: never[]
): Promise<void> {
  refuseOptions(extra[0], 'uncaptureTables');
  requireArgument(
    Array.isArray(tables) && [...(tables as unknown[])].every((one) => typeof one === 'string'),
    "`uncaptureTables` takes an array of tables' names.",
  );
  await changeCaptures(knex, async (scope, database) => {
    const triggers = triggersFor(database.dialect);
    const registry = await readRegistry(scope);
    const ending = new Map<string, Settings | undefined>();
    for (const given of tables as readonly string[]) {
      const named = tableName(database, given);
      const [table] = await triggers.survey(scope, named);
      const name = table?.name ?? named;
      requireArgument(
        table ?? registry.has(name),
        `Can't uncapture '${name}': there is no such table.`,
      );
      ending.set(name, table?.settings ?? registry.get(name)?.settings);
    }

    for (const [name, settings] of ending) {
      if (settings) await register(scope, name, { state: 'ended', settings });
      await triggers.remove(scope, name);
      await noteTime(scope, name, registry.get(name));
    }
  });
}

async function changeCaptures(
  knex: Knex,
  change: (scope: Scope, database: Database) => Promise<void>,
): Promise<void> {
  await inMigration(
    knex,
    async (scope, database) => {
      const applied = await appliedMigrations(scope, database.dialect);
      if (!applied.includes('changes')) throw tablesMissing();
      await change(scope, database);
    },
    [{ name: 'migrations' }],
  );
  announceCaptures();
  // Until the migration's transaction commits, a runtime that looks sees nothing new.
  if (!knex.isTransaction || scopeOf(knex)) return;
  const { connection, ending } = inspect(knex as Knex.Transaction);
  void Promise.all([connection, ending]).then(announceCaptures, () => null);
}

function tableName({ driver }: Database, given: string): string {
  return given
    .split('.')
    .map((part) => nameInDatabase(driver, part))
    .join('.');
}

async function findTable(scope: Scope, { dialect }: Database, name: string): Promise<TableState> {
  requireArgument(!isOwnTable(name), `Can't capture '${name}': it is not one of the app's tables.`);
  const [table] = name === '' ? [] : await triggersFor(dialect).survey(scope, name);
  if (table) return table;
  const exists = name !== '' && (await columnsOf(scope, dialect, name)).length > 0;
  const reason = exists
    ? 'it is a view, a partition, or a temporary or virtual table. Name the table that it belongs to'
    : 'there is no such table';
  requireArgument(false, `Can't capture '${name}': ${reason}.`);
}
