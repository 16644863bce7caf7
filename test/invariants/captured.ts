import { CAPTURED } from './boards';

/** All the boards' columns are text, which SQLite's triggers store behind a one-letter tag. */
export const tagOf = (db) => (db.client.dialect === 'postgresql' ? '' : 't');

function decoded(db, json) {
  if (json === null) return null;
  const cells = Object.entries(JSON.parse(json));
  return Object.fromEntries(
    cells.map(([name, text]) => [name, text && text.slice(tagOf(db).length)]),
  );
}

/**
 * `changes` has each that was ever committed, as it was written, and `storedChanges` what `prune`
 * and `erase` have left of them. A `place` names a row.
 */
export async function readCaptured({ db, captures }) {
  if (!captures) return { changes: [], storedChanges: [], rowAt: new Map() };
  const rowAt = new Map();
  for (const table of CAPTURED)
    for (const row of await db(table)) rowAt.set(`${table}/${row.id}`, row);
  const changes = (await db('copied_changes').orderBy('id')).map((change) => ({
    id: String(change.id),
    actionId: change.action_id,
    place: `${change.table_name}/${decoded(db, change.row_key).id}`,
    before: decoded(db, change.before_row),
    after: decoded(db, change.after_row),
  }));
  return { changes, storedChanges: await db('rdux_changes'), rowAt };
}
