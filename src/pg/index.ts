import type { Pool } from 'pg';
import { poolOver } from '../drivers/pg-pool';
import { RduxError } from '../errors';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { refuseOptions } from '../validation';
import { Checkout } from './checkout';

/**
 * A `pg.Pool` for plain pg code, Kysely and Drizzle. Inside an action it is the action's transaction,
 * in which `BEGIN`, `COMMIT` and `ROLLBACK` become a savepoint. Outside, it is the runtime's pool.
 *
 * @example
 * const db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool: pgPool(runtime) }) });
 */
export function pgPool(runtime: Runtime, ...extra: never[]): Pool {
  refuseOptions(extra[0], 'pgPool');
  const { database } = engineOf(runtime).core;
  if (database.dialect.name !== 'postgres') {
    throw new RduxError(
      'UNSUPPORTED_CLIENT',
      '`pgPool` needs a runtime on PostgreSQL, and this one is on SQLite.',
    );
  }
  return poolOver(database.driver.root, {
    lend: (brief) => Checkout.take(database, brief),
    onConnection: (greet) => database.pool.greeters.add(greet),
  });
}
