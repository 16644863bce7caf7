// What an app keeps so that the invariants can judge it. Plain JavaScript, since the chaos run's
// servers load it with no compiler.

const ACTION_COLUMNS = [
  'id',
  'name',
  'status',
  'kind',
  'parent_id',
  'process_id',
  'step',
  'origin_id',
  'retry_of',
  'idempotency_key',
  'reverted_at',
  'erased_at',
];
const PROCESS_COLUMNS = ['id', 'name', 'status', 'erased_at'];

/** Call it once rdux's tables are there. */
async function createLedger(db) {
  // No unique index: if something took effect twice, the table must show it.
  await db.schema.createTable('effects', (table) => {
    table.uuid('action_id').index();
    table.string('ref');
    table.integer('undone').notNullable().defaultTo(0);
    table.string('undone_while');
  });
  // Otherwise a pruned record could not be told from one that was never written.
  await copyRows(db, 'delete', 'rdux_actions', 'deleted_actions', ACTION_COLUMNS);
  await copyRows(db, 'delete', 'rdux_processes', 'deleted_processes', PROCESS_COLUMNS);
}

/** Makes the table `copy`, which gets each row of `table` at its 'insert' or at its 'delete'. */
async function copyRows(db, event, table, copy, columns) {
  const row = event === 'insert' ? 'new' : 'old';
  const insert = `insert into ${copy} values (${columns.map((name) => `${row}.${name}`).join()});`;
  const trigger = `create trigger ${copy} after ${event} on ${table} for each row`;
  await db.raw(`create table ${copy} as select ${columns.join()} from ${table} where 1 = 0`);
  if (db.client.dialect !== 'postgresql') return db.raw(`${trigger} begin ${insert} end`);
  await db.raw(
    `create function ${copy}() returns trigger language plpgsql set search_path from current
      as $$ begin ${insert} return null; end $$`,
  );
  await db.raw(`${trigger} execute function ${copy}()`);
}

/** For a performer with a transaction. Calls that must not both take effect share a `ref`. */
function recordEffect({ db, action }, ref) {
  return db('effects').insert({ action_id: action.id, ref });
}

/** For its `down`. It notes the process's status, since clocks can't say which came first. */
function undoEffect({ db, original }) {
  return db('effects')
    .where({ action_id: original.id })
    .update({
      undone: db.raw('undone + 1'),
      undone_while: db.raw('(select status from rdux_processes where id = ?)', [
        original.processId,
      ]),
    });
}

module.exports = {
  ACTION_COLUMNS,
  PROCESS_COLUMNS,
  copyRows,
  createLedger,
  recordEffect,
  undoEffect,
};
