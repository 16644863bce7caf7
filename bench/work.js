// What every contestant does, and checks afterwards.
const assert = require('node:assert');
const { randomUUID } = require('node:crypto');
const createKnex = require('knex');
const { createRdux, defineAction, ok } = require('..');

/** About 300 bytes as JSON. */
const payloadFor = (n) => ({
  title: `Task number ${n}`,
  notes: 'Check the figures against the statement, and send the summary to the team. '.repeat(2),
  tags: ['finance', 'monthly', 'review'],
  owner: { email: 'owner@example.com', password: 'correct horse battery' },
});

const metaFor = (n) => ({ actorId: String(n % 1000), requestId: randomUUID() });

const insertTask = (db, { title, notes }) =>
  db('tasks').insert({ title, notes: notes.slice(0, 200) });

const createTask = (settings) =>
  defineAction({
    name: 'task.create',
    async call(payload, { db }) {
      await insertTask(db, payload);
      return ok();
    },
    ...settings,
  });

/** Rivals write to rdux's own tables too, which gives them the same columns and indexes. */
async function open(config, { wal } = {}) {
  const knex = createKnex(config);
  if (wal) await knex.raw('pragma journal_mode = wal');
  await createRdux({ knex }).migrate();
  await knex.schema.createTable('tasks', (table) => [
    table.increments(),
    table.string('title'),
    table.text('notes'),
  ]);
  return knex;
}

async function expectRows(query, expected) {
  const [{ count }] = await query.count({ count: '*' });
  assert.equal(Number(count), expected, `Wrong number of rows from ${query}`);
}

/** Runs `step` from several callers at once until `isDone`, and counts the calls. */
async function drive(callers, step, isDone) {
  let count = 0;
  const caller = async () => {
    while (!isDone(count)) await step(count++);
  };
  await Promise.all(Array.from({ length: callers }, caller));
  return count;
}

const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];

module.exports = { createTask, drive, expectRows, insertTask, median, metaFor, open, payloadFor };
