// A migration that adds indexes to tables which may be large and busy.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Knex } from 'knex';
import { conflictIn } from '../drivers/failures';
import { codeOf } from '../errors';
import { raw, sql } from '../sql/sql';
import { Database } from '../transactions/database';
import { appliedMigrations, defineMigration, type Migration } from './migration';

interface Index {
  name: string;
  table: string;
  /** The columns, and the condition. */
  definition: string;
  unique?: boolean;
}

// Up to here a plain build takes milliseconds, and unlike a concurrent one waits for no other table's work.
const SMALL_TABLE_BYTES = 8 * 1024 * 1024;
const LOOK_AGAIN_MS = 200;
const NAME_TAKEN = ['23505', '42P07'];

export function defineIndexes(name: string, indexes: Index[]): Required<Migration> {
  const plainly = defineMigration(
    name,
    () => indexes.map((index) => creation(index)),
    () => indexes.map((index) => `drop index ${index.name}`),
  );
  return {
    config: { transaction: false },
    down: plainly.down,
    async up(knex) {
      if (!knex.isTransaction) await buildLargeOnes(knex, name, indexes);
      await plainly.up(knex);
    },
  };
}

function creation({ name, table, definition, unique }: Index, manner = ''): string {
  return `create ${unique ? 'unique ' : ''}index ${manner} if not exists ${name} on ${table} ${definition}`;
}

async function buildLargeOnes(knex: Knex, migration: string, indexes: Index[]): Promise<void> {
  const database = new Database(knex);
  const { dialect } = database;
  if (dialect.singleWriter || database.scope) return;
  if ((await appliedMigrations(database, dialect)).includes(migration)) return;
  for (const index of indexes) {
    while (!(await isSeenTo(database, index))) await sleep(LOOK_AGAIN_MS * Math.random());
  }
}

/** Takes one step towards the index. Other instances may be doing the same. */
async function isSeenTo(database: Database, index: Index): Promise<boolean> {
  const [{ bytes, valid, building } = {}] = await database.rows(sql`select
    pg_relation_size(${index.table}::regclass) as bytes,
    (select indisvalid from pg_index where indexrelid = to_regclass(${index.name})) as valid,
    exists (select 1 from pg_stat_progress_create_index
      where datname = current_database() and coalesce(relid = ${index.table}::regclass, true)) as building`);
  if (valid === true || (valid === null && Number(bytes) < SMALL_TABLE_BYTES)) return true;
  if (building) return false;
  // A build that was cut short leaves an index that is not valid.
  const step =
    valid === null
      ? creation(index, 'concurrently')
      : `drop index concurrently if exists ${index.name}`;
  await database.pool
    .borrow((connection) => database.driver.execute(connection, raw(step)))
    .catch((error: unknown) => {
      if (!conflictIn(error) && !NAME_TAKEN.includes(codeOf(error))) throw error;
    });
  return false;
}
