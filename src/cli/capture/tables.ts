// What the generator learns from the database.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../../actions/core';
import { NO_SETTINGS, readRegistry } from '../../capture/setup/registry';
import { triggersFor } from '../../capture/triggers';
import type { Settings, TableState } from '../../capture/types';
import { appliedMigrations } from '../../database/migration';
import { nameInApp, nameInDatabase } from '../../drivers/knex-names';
import { sql } from '../../sql/sql';
import { columnsOf, tableIdentifier, type Column } from '../../tables/columns';
import { reading } from '../inspection';

export interface Table extends TableState {
  /** Also those from a time when it was captured, so that what was hidden stays so. */
  settings?: Settings;
  columns: Column[];
  /** In its own name, where rdux would take it for the end of a schema's. */
  hasDot: boolean;
  /** `protectTable` has made it an entity's. */
  isProtected: boolean;
}

/** All of the app's tables, or the one that the app knows by `name`. */
export function findTables(core: Core, name?: string): Promise<Table[]> {
  const { database } = core;
  const { dialect } = database;
  return reading(core, async () => {
    const wanted = name === undefined ? name : mapped(core, name);
    const isMigrated = (await appliedMigrations(database, dialect)).includes('changes');
    const registry = isMigrated ? await readRegistry(database) : undefined;
    const tables: Table[] = [];
    for (const state of await triggersFor(dialect).survey(database, wanted)) {
      const columns = await columnsOf(database, dialect, state.name);
      const hasDot = dialect.name === 'sqlite' ? state.name.includes('.') : columns.length === 0;
      const former = registry?.get(state.name)?.settings;
      const settings =
        state.settings ?? (isDeepStrictEqual(former, NO_SETTINGS) ? undefined : former);
      tables.push({
        ...state,
        settings,
        columns,
        hasDot,
        isProtected: await isProtected(core, state.name),
      });
    }
    return tables;
  });
}

/** What to write in a migration for the database's `name`. Undefined where the app's mapping has no way to it. */
export function nameForKnex(core: Core, name: string): string | undefined {
  const { driver } = core.database;
  const inApp = name.replace(/[^.]+/g, (part) => nameInApp(driver, part));
  return [inApp, name].find((one) => mapped(core, one) === name);
}

function mapped({ database }: Core, name: string): string {
  return name.replace(/[^.]+/g, (part) => nameInDatabase(database.driver, part));
}

async function isProtected({ database }: Core, table: string): Promise<boolean> {
  const triggers = await database.rows(
    database.dialect.name === 'postgres'
      ? sql`select 1 from pg_trigger
          where tgname = 'rdux_protect' and tgrelid = to_regclass(${tableIdentifier(table).text})`
      : sql`select 1 from sqlite_master
          where type = 'trigger' and name glob 'rdux_protect_*' and tbl_name = ${table} collate nocase`,
  );
  return triggers.length > 0;
}
