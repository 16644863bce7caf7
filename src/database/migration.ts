import { setTimeout as sleep } from 'node:timers/promises';
import type { Knex } from 'knex';
import { codeOf } from '../errors';
import type { Dialect } from '../sql/dialect';
import { raw, sql, type Executor, type Sql } from '../sql/sql';
import { inMigration } from '../transactions/in-migration';
import type { Scope } from '../transactions/scope';

export interface Migration {
  up: (knex: Knex) => Promise<void>;
  down: (knex: Knex) => Promise<void>;
  /** Knex's settings for it, where it has any. */
  config?: { transaction: boolean };
}

type Statements = (dialect: Dialect) => (string | false)[];

const LOCKS = [{ name: 'migrations' }];
const LOCK_WAIT_MS = 250;
const LOCK_PATIENCE_MS = 120_000;
const LOCK_NOT_AVAILABLE = '55P03';

/**
 * rdux notes its migrations in a ledger of its own. So each runs once, whether Knex or
 * `runtime.migrate()` asks first, and the app's `knex_migrations` stays the app's.
 */
export function defineMigration(
  name: string,
  up: Statements,
  down: Statements,
  beforeDown?: (scope: Scope, dialect: Dialect) => Promise<void>,
): Migration {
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
        if (!forward) await beforeDown?.(scope, dialect);
        const statements = (forward ? up : down)(dialect)
          .filter((one) => one !== false)
          .map(raw);
        if (dialect.singleWriter) for (const statement of statements) await scope.run(statement);
        else await runBetweenOthers(scope, statements);
        if (forward) await scope.run(sql`insert into rdux_migrations (name) values (${name})`);
        else if (applied.length === 1) await scope.run(raw('drop table rdux_migrations'));
        else await scope.run(sql`delete from rdux_migrations where name = ${name}`);
      },
      LOCKS,
    );
  return { up: step(true), down: step(false) };
}

/** Everyone queues behind a statement that waits for a table's lock, so it waits briefly, and comes back. */
async function runBetweenOthers(scope: Scope, statements: Sql[]): Promise<void> {
  const setPatience = (to: unknown): Sql => sql`select set_config('lock_timeout', ${to}, true)`;
  const [{ lock_timeout: before } = {}] = await scope.rows(raw('show lock_timeout'));
  for (const until = performance.now() + LOCK_PATIENCE_MS; ; await sleep(LOCK_WAIT_MS)) {
    try {
      return await scope.savepoint(async (inner) => {
        for (const statement of [
          setPatience(String(LOCK_WAIT_MS)),
          ...statements,
          setPatience(before),
        ])
          await inner.run(statement);
      });
    } catch (error) {
      if (codeOf(error) !== LOCK_NOT_AVAILABLE || performance.now() > until) throw error;
    }
  }
}

export async function appliedMigrations(executor: Executor, dialect: Dialect): Promise<string[]> {
  const ledger = await executor.rows(dialect.tableExists('rdux_migrations'));
  if (ledger.length === 0) return [];
  const rows = await executor.rows(raw('select name from rdux_migrations'));
  return rows.map(({ name }) => name as string);
}
