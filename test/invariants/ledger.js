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
  await rememberDeleted(db, 'actions', ACTION_COLUMNS);
  await rememberDeleted(db, 'processes', PROCESS_COLUMNS);
}

/** Otherwise a pruned record could not be told from one that was never written. */
async function rememberDeleted(db, subject, columns) {
  const [table, copy] = [`rdux_${subject}`, `deleted_${subject}`];
  const insert = `insert into ${copy} values (${columns.map((name) => `old.${name}`).join()});`;
  const trigger = `create trigger ${copy} after delete on ${table} for each row`;
  await db.raw(`create table ${copy} as select ${columns.join()} from ${table} where 1 = 0`);
  if (db.client.dialect !== 'postgresql') return db.raw(`${trigger} begin ${insert} end`);
  await db.raw(
    `create function ${copy}() returns trigger language plpgsql as $$ begin ${insert} return null; end $$`,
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

module.exports = { ACTION_COLUMNS, PROCESS_COLUMNS, createLedger, recordEffect, undoEffect };
