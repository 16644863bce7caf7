// Captured tables, and the work on them that the invariants can judge. Each value is signed by
// whoever wrote it. Plain JavaScript, like the ledger.
const { defineAction, fail, ok } = require('rdux');
const { captureTables } = require('rdux/migrations');
const { copyRows } = require('./ledger');

const CAPTURED = ['boards', 'cards'];
const CHANGE_COLUMNS = [
  'id',
  'table_name',
  'row_key',
  'type',
  'before_row',
  'after_row',
  'action_id',
];
const OUTSIDE = 'outside';

/** Call it once rdux's tables are there. */
async function createBoards(db) {
  const shared = 'id text primary key, title text, note text';
  await db.raw(`create table boards (${shared})`);
  await db.raw(`create table cards (${shared}, board_id text references boards on delete cascade)`);
  await db.raw('create index cards_board on cards (board_id)');
  // The copies outlast `prune` and `erase`.
  await copyRows(db, 'insert', 'rdux_changes', 'copied_changes', CHANGE_COLUMNS);
  await captureTables(db, { boards: {}, cards: {}, copied_changes: false });
}

const signed = (actionId, text) => `${actionId ?? OUTSIDE} ${text}`;
const signerOf = (title) => (title.startsWith(OUTSIDE) ? null : title.split(' ')[0]);

/** The rows that `rearrange` starts from. */
async function layOut(db, ref) {
  const title = signed(null, ref);
  await db('boards').insert(['kept', 'old'].map((name) => ({ id: `${ref}/${name}`, title })));
  await db('cards').insert({ id: `${ref}/old`, board_id: `${ref}/old`, title });
}

const fill = defineAction({
  name: 'board.fill',
  async call({ ref }, { db, action }) {
    const id = `${ref}/new`;
    await db('cards').insert({ id, board_id: id, title: signed(action.id, ref) });
    return ok();
  },
});

/** An update, an insert, a child's insert and a delete that cascades. */
const rearrange = defineAction({
  name: 'board.rearrange',
  down: 'auto',
  async call({ ref, who = ref }, { db, action, perform }) {
    const title = signed(action.id, who);
    await db('boards')
      .where({ id: `${ref}/kept` })
      .update({ title });
    await db('boards').insert({ id: `${ref}/new`, title });
    await perform(fill, { ref });
    await db('boards')
      .where({ id: `${ref}/old` })
      .delete();
    return ok();
  },
});

const updating = (id, column) => ({ table: 'boards', id, column });

/** What can race with an undo that would delete the board `doomed`, and insert the board `free`. */
const RACING_WRITES = {
  edit: ({ ref }) => updating(`${ref}/kept`, 'title'),
  annotate: ({ ref }) => updating(`${ref}/kept`, 'note'),
  'edit the doomed': ({ ref, doomed }) => updating(`${ref}/${doomed}`, 'note'),
  'add a card': ({ ref, doomed }) => ({
    table: 'cards',
    id: `${ref}/late`,
    column: 'title',
    row: { board_id: `${ref}/${doomed}` },
  }),
  'take the key': ({ ref, free }) => ({
    table: 'boards',
    id: `${ref}/${free}`,
    column: 'title',
    row: {},
  }),
};
const AT_REVERT = { doomed: 'new', free: 'old' };
const AT_REDO = { doomed: 'old', free: 'new' };

/** Gives `{ table, id, column, value }`, or null where the row to update is not there. */
async function writeRacing(db, { write, ...subject }, actionId) {
  const { table, id, column, row } = RACING_WRITES[write](subject);
  const value = signed(actionId, subject.text ?? write);
  const query = row
    ? db(table).insert({ id, ...row, [column]: value })
    : db(table)
        .where({ id })
        .update({ [column]: value });
  return (await query) === 0 ? null : { table, id, column, value };
}

/** The key was taken, or the board gone, before a racing write came. */
const isInTheWay = ({ code, message }) =>
  /^(2350[35]|SQLITE_CONSTRAINT)/.test(code) && !message.includes('rdux_');

const writeOutside = (db, subject) =>
  writeRacing(db, subject).catch((error) => (isInTheWay(error) ? null : Promise.reject(error)));

const scribble = defineAction({
  name: 'board.scribble',
  down: 'auto',
  call: (payload, { db, action }) =>
    writeRacing(db, payload, action.id).then(ok, (error) =>
      isInTheWay(error) ? fail() : Promise.reject(error),
    ),
});

module.exports = {
  AT_REDO,
  AT_REVERT,
  CAPTURED,
  RACING_WRITES,
  createBoards,
  fill,
  layOut,
  rearrange,
  scribble,
  signed,
  signerOf,
  writeOutside,
};
