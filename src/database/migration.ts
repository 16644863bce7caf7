import type { Knex } from 'knex';
import type { Dialect } from '../sql/dialect';
import type { Executor } from '../sql/sql';
import { raw, sql } from '../sql/sql';
import { inMigration } from '../transactions/in-migration';

export interface Migration {
  up: (knex: Knex) => Promise<void>;
  down: (knex: Knex) => Promise<void>;
}

type Statements = (dialect: Dialect) => (string | false)[];

const LOCKS = [{ name: 'migrations' }];

/**
 * rdux notes its migrations in a ledger of its own. So each runs once, whether Knex or
 * `runtime.migrate()` asks first, and the app's `knex_migrations` stays the app's.
 */
export function defineMigration(name: string, up: Statements, down: Statements): Migration {
  const step = (forward: boolean) => (knex: Knex) =>
    inMigration(
      knex,
      async (scope, { dialect }) => {
        const applied = await appliedMigrations(scope, dialect);
        if (applied.includes(name) === forward) return;
        if (applied.length === 0) {
          await scope.run(
            raw('create table if not exists rdux_migrations (name text primary key)'),
          );
        }
        for (const statement of (forward ? up : down)(dialect)) {
          if (statement) await scope.run(raw(statement));
        }
        if (forward) await scope.run(sql`insert into rdux_migrations (name) values (${name})`);
        else if (applied.length === 1) await scope.run(raw('drop table rdux_migrations'));
        else await scope.run(sql`delete from rdux_migrations where name = ${name}`);
      },
      LOCKS,
    );
  return { up: step(true), down: step(false) };
}

export async function appliedMigrations(executor: Executor, dialect: Dialect): Promise<string[]> {
  const ledger = await executor.rows(dialect.tableExists('rdux_migrations'));
  if (ledger.length === 0) return [];
  const rows = await executor.rows(raw('select name from rdux_migrations'));
  return rows.map(({ name }) => name as string);
}
