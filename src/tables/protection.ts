import type { Knex } from 'knex';
import { nameInDatabase } from '../drivers/knex-names';
import { RduxError } from '../errors';
import type { Row } from '../sql/sql';
import { identifier, join, literal, NOTHING, raw, sql, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';
import { inMigration } from '../transactions/in-migration';
import type { Scope } from '../transactions/scope';
import { refuseOptions, refuseUnknown, requireArgument } from '../validation';
import { columnsOf, tableIdentifier } from './columns';

// On PostgreSQL a write is permitted by a setting that ends with the transaction. On SQLite it is
// by a row that never commits, and that only the one writer can see.

const REFUSAL = 'is protected: it changes only through events, or inside enableWrites';

const POSTGRES_FUNCTION = `
  create or replace function rdux_refuse_write() returns trigger language plpgsql as $$
  begin
    if tg_op = 'UPDATE' and tg_nargs > 0 and to_jsonb(new) - tg_argv = to_jsonb(old) - tg_argv then
      return null;
    end if;
    raise exception 'Table % ${REFUSAL}', tg_table_name;
  end $$`;

const POSTGRES_UNPERMITTED = raw(`current_setting('rdux.writes', true) is distinct from 'on'
  and current_setting('rdux.emitting', true) is distinct from 'on'`);

// The permit is withdrawn before a statement's `after` triggers run, and leaves this for them to see.
const THIS_STATEMENT = `extract(epoch from statement_timestamp())::text`;

/** For a trigger: the row was written for an entity's event, or by a replay of those. */
export const POSTGRES_BY_EVENT = `coalesce(current_setting('rdux.emitting', true), '') in ('on', ${THIS_STATEMENT})`;

const SQLITE_VERBS = ['insert', 'update', 'delete'] as const;

/**
 * Makes the database refuse every write to `table` but rdux's, and updates of `ignore` alone.
 * On SQLite, call it again after a migration that alters the table.
 *
 * @example
 * export const up = (knex) => protectTable(knex, 'users', { ignore: ['last_seen_at'] });
 */
export async function protectTable(
  knex: Knex,
  table: string,
  options: { ignore?: readonly string[] } = {},
): Promise<void> {
  refuseUnknown(options, ['ignore'], 'protectTable');
  const { ignore = [] } = options;
  requireArgument(Array.isArray(options.ignore ?? []), '`ignore` must be an array of columns.');
  return inMigration(knex, async (scope, { dialect, driver }) => {
    const name = nameInDatabase(driver, table);
    const ignored = ignore.map((column) => nameInDatabase(driver, column));
    const columns = (await columnsOf(scope, dialect, name)).map((column) => column.name);
    const unknown = columns.length === 0 ? name : ignored.find((one) => !columns.includes(one));
    if (unknown !== undefined) {
      throw new RduxError(
        'INVALID_ENTITY_TABLE',
        `Can't protect '${name}': '${unknown}' does not exist.`,
      );
    }
    const guarded = ignored.length > 0 ? columns.filter((one) => !ignored.includes(one)) : [];
    const statements =
      dialect.name === 'postgres' ? postgresTriggers(name, ignored) : sqliteTriggers(name, guarded);
    for (const statement of [...dropTriggers(dialect.name, name), ...statements]) {
      await scope.run(statement);
    }
  });
}

/** Undoes `protectTable`. */
export async function unprotectTable(knex: Knex, table: string, ...extra: never[]): Promise<void> {
  refuseOptions(extra[0], 'unprotectTable');
  return inMigration(knex, async (scope, { dialect, driver }) => {
    for (const statement of dropTriggers(dialect.name, nameInDatabase(driver, table))) {
      await scope.run(statement);
    }
  });
}

/** Runs `task` in a transaction in which protected tables and stored events can be changed. */
export function withWritesEnabled<T>(
  database: Database,
  task: () => T | PromiseLike<T>,
): Promise<T> {
  return database.transaction(
    async (scope) => {
      if (database.dialect.name === 'sqlite') return withSqlitePermit(scope, task);
      const [before] = await scope.rows(
        raw(`select current_setting('rdux.writes', true) as value`),
      );
      await scope.run(raw(`select set_config('rdux.writes', 'on', true)`));
      const value = await task();
      await scope.run(sql`select set_config('rdux.writes', ${before?.value ?? ''}, true)`);
      return value;
    },
    { isolation: 'default' },
  );
}

/** Runs an insert or update of one protected row that sets its version, and returns the row. */
export async function writeProtectedRow(
  scope: Scope,
  version: number,
  write: (version: Sql) => Sql,
  returning: Sql,
): Promise<Row | undefined> {
  if (scope.session.driver.dialect.name === 'sqlite') {
    const rows = await withSqlitePermit(scope, () =>
      scope.rows(sql`${write(sql`${version}`)} returning ${returning}`),
    );
    return rows[0];
  }
  // The permit is granted and withdrawn within the statement, which spares two round trips.
  const granting = sql`(case set_config('rdux.emitting', 'on', true) when 'on' then ${version}::integer end)`;
  const withdraw = raw(`set_config('rdux.emitting', ${THIS_STATEMENT}, true) as rdux_permit`);
  const [found] = await scope.rows(sql`${write(granting)} returning ${returning}, ${withdraw}`);
  if (!found) await scope.run(sql`select ${withdraw}`);
  delete found?.rdux_permit;
  return found;
}

/** A throw needs no clean-up: the transaction or savepoint around it rolls back. */
async function withSqlitePermit<T>(scope: Scope, task: () => T | PromiseLike<T>): Promise<T> {
  await scope.run(raw('insert into rdux_write_permits values (1)'));
  const value = await task();
  await scope.run(
    raw('delete from rdux_write_permits where rowid = (select max(rowid) from rdux_write_permits)'),
  );
  return value;
}

function postgresTriggers(table: string, ignored: string[]): Sql[] {
  const on = tableIdentifier(table);
  return [
    raw(POSTGRES_FUNCTION),
    // `after`, since generated columns are not yet computed `before`.
    sql`create trigger rdux_protect after insert or update or delete on ${on} for each row
      when (${POSTGRES_UNPERMITTED}) execute function rdux_refuse_write(${join(ignored.map(literal))})`,
    sql`create trigger rdux_protect_truncate before truncate on ${on} for each statement
      when (${POSTGRES_UNPERMITTED}) execute function rdux_refuse_write()`,
  ];
}

function sqliteTriggers(table: string, guarded: string[]): Sql[] {
  const changes = guarded.map(identifier).map((column) => sql`old.${column} is not new.${column}`);
  return [
    raw('create table if not exists rdux_write_permits (permit integer)'),
    ...SQLITE_VERBS.map((verb) => {
      const only =
        verb === 'update' && changes.length > 0 ? sql`and (${join(changes, ' or ')})` : NOTHING;
      return sql`create trigger ${identifier(`rdux_protect_${table}_${verb}`)}
        after ${raw(verb)} on ${identifier(table)}
        when not exists (select 1 from rdux_write_permits) ${only}
        begin select raise(abort, ${literal(`Table ${table} ${REFUSAL}`)}); end`;
    }),
  ];
}

function dropTriggers(dialect: string, table: string): Sql[] {
  return dialect === 'postgres'
    ? ['rdux_protect', 'rdux_protect_truncate'].map(
        (name) => sql`drop trigger if exists ${raw(name)} on ${tableIdentifier(table)}`,
      )
    : SQLITE_VERBS.map(
        (verb) => sql`drop trigger if exists ${identifier(`rdux_protect_${table}_${verb}`)}`,
      );
}
