const { createRdux, defineAction, ok } = require('../..');
const { captureTables } = require('../../dist/src/migrations');
const { expectRows, metaFor, open, payloadFor } = require('../work');

const ROWS = 10_000;

const rename = (db, { id, title }) => db('tasks').where({ id }).update({ title });

const plain = { call: async (payload, { db }) => ok(await rename(db, payload)) };

const WAYS = {
  uncaptured: plain,
  captured: { ...plain, down: 'auto' },
  tracked: {
    async call(payload, { db, track }) {
      const { id } = payload;
      const before = await db('tasks').where({ id }).forUpdate().first();
      const [after] = await rename(db, payload).returning('*');
      track('task', { before, after });
      return ok(1, { downPayload: { id, title: before.title } });
    },
    down: (earlier, { db }) => rename(db, earlier),
  },
};

/** Each call changes one column of one row. */
exports.oneRow = async (config, { way, preparedStatements }) => {
  const knex = await open(config);
  await knex.raw(`insert into tasks (title, notes) select 'Task', ? from generate_series(1, ?)`, [
    payloadFor(0).notes,
    ROWS,
  ]);
  if (way === 'captured') await captureTables(knex, { tasks: {} });
  const runtime = createRdux({ knex, preparedStatements });
  const action = defineAction({ name: 'task.rename', ...WAYS[way] });
  return {
    step: (n) =>
      runtime.perform(action, { ...payloadFor(n), id: 1 + (n % ROWS) }, { meta: metaFor(n) }),
    async verify(count) {
      const captured = way === 'captured' ? count : 0;
      await expectRows(knex('rdux_actions').where({ status: 'ok' }), count);
      await expectRows(knex('rdux_actions').whereRaw(`capture = '{"down":"auto"}'`), captured);
      await expectRows(knex('rdux_changes').whereNotNull('action_id'), captured);
      await expectRows(knex('rdux_action_resources'), way === 'tracked' ? count : 0);
    },
  };
};
