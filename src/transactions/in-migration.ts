import type { Knex } from 'knex';
import type { Lock } from '../sql/dialect';
import { Database } from './database';
import { migrationScope } from './joined';
import { scopeOf } from './knex-channel';
import type { Scope } from './scope';

/** Runs `task` in a transaction, for migrations, which are handed either the pool or a transaction. */
export async function inMigration<T>(
  knex: Knex,
  task: (scope: Scope, database: Database) => Promise<T>,
  locks?: readonly Lock[],
): Promise<T> {
  const known = scopeOf(knex)?.session.driver;
  const database = known ? new Database(known.knex, known.log) : new Database(knex);
  const run = (): Promise<T> => database.transaction((scope) => task(scope, database), { locks });
  if (known) return database.join(knex, run);
  if (!knex.isTransaction) return run();
  const scope = await migrationScope(knex as Knex.Transaction, database.driver);
  return database.within(scope, undefined, run);
}
