import { ok } from 'rdux';
import { triggersFor } from '../../src/capture/triggers';
import { Database } from '../../src/transactions/database';
import { action } from '../support/helpers';

/** The stored changes, oldest first, each as `[table, type, key, before, after]`. */
export async function recorded(t) {
  // SQLite's texts begin with a letter for the type.
  const untag = (_, value) => (typeof value === 'string' && !t.postgres ? value.slice(1) : value);
  const rows = await t.knex('rdux_changes').orderBy('id');
  return rows.map((row) => [
    row.table_name,
    row.type,
    ...[row.row_key, row.before_row, row.after_row].map((json) => JSON.parse(json, untag)),
  ]);
}

export async function run(knex, ...statements) {
  for (const statement of statements) await knex.raw(statement);
}

export async function surveyOf(knex, name) {
  const database = new Database(knex);
  return (await triggersFor(database.dialect).survey(database, name))[0];
}

/** An action that runs these statements, and can be undone. */
export const writing = action(
  'write',
  async ({ statements }, { db }) => ok(await run(db, ...statements)),
  { down: 'auto' },
);
