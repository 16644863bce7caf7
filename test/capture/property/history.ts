import { expect } from 'chai';

const digitsOf = (text) => text.replace(/\D/g, '');

const tagsIn = (rows) => rows.map(({ tag }) => digitsOf(tag));

/**
 * Plays the stored changes over `first`, the dump from when capture began. Gives those that don't
 * follow on from their row's last, and the tags of the rows that each table is left with.
 */
async function replayChanges(db, first) {
  const tags = Object.fromEntries(
    Object.entries(first).map(([table, rows]) => [table, tagsIn(rows)]),
  );
  const rows = new Map();
  const gaps = [];
  for (const change of await db('rdux_changes').orderBy('id')) {
    const { table_name: table, row_key: key, type } = change;
    const before = type === 'move_in' ? null : JSON.parse(change.before_row);
    const after = type === 'move_out' ? null : JSON.parse(change.after_row);
    const place = `${table} ${key}`;
    // Undefined until its first change, and null while it is gone.
    const row = rows.get(place);
    const follows = before
      ? row !== null &&
        Object.keys(before).every((one) => row?.[one] === undefined || row[one] === before[one])
      : !row;
    if (!follows) gaps.push(change);
    rows.set(place, after && { ...row, ...after });
    if (before?.tag) tags[table].splice(tags[table].indexOf(digitsOf(before.tag)), 1);
    if (after?.tag) tags[table].push(digitsOf(after.tag));
  }
  return { gaps, tags };
}

/** Also of the writes from outside, which no undo looks at. */
export async function expectWholeHistory(db, first, last) {
  const { gaps, tags } = await replayChanges(db, first);
  expect(gaps, `changes that don't follow on: ${JSON.stringify(gaps)}`).to.eql([]);
  for (const [table, rows] of Object.entries(last))
    expect(tags[table], `the rows that the changes leave in ${table}`).to.have.members(
      tagsIn(rows),
    );
}
