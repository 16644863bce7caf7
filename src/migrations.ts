import type { Knex } from 'knex';
import type { Migration } from './database/migration';
import { MIGRATIONS } from './database/schema';
import { withWritesEnabled } from './tables/protection';
import { AppKnex } from './transactions/app-knex';
import { inMigration } from './transactions/in-migration';
import { refuseOptions, requireArgument } from './validation';

export { captureTables, uncaptureTables } from './capture/setup';
export type { CaptureOptions } from './capture/types';
export { protectTable, unprotectTable } from './tables/protection';

/**
 * One of rdux's migrations, by name. The files that `rdux install:migrations` writes call this.
 *
 * @example
 * export const { up, down } = migration('actions');
 */
export function migration(name: string): Migration {
  const found = MIGRATIONS.get(name);
  requireArgument(found, `This version of rdux has no migration '${name}'. Upgrade rdux.`);
  const { up, down, config } = found;
  return { up, down, ...(config && { config }) };
}

/**
 * Lets a data migration change protected tables and stored events, through the handle it is given.
 *
 * @example
 * export const up = (knex) => enableWrites(knex, (db) => db('users').update({ plan: 'free' }));
 */
export async function enableWrites<T>(
  knex: Knex,
  task: (db: Knex) => T | PromiseLike<T>,
  ...extra: never[]
): Promise<T> {
  refuseOptions(extra[0], 'enableWrites');
  return inMigration(knex, (_scope, database) =>
    withWritesEnabled(database, () => task(new AppKnex(database).current)),
  );
}
