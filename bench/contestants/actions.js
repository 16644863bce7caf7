const { v7 } = require('uuid');
const { createRdux, defineProcess } = require('../..');
const { fill } = require('../fill');
const { createTask, expectRows, insertTask, metaFor, open, payloadFor } = require('../work');

const verifier =
  (knex, each = 1) =>
  async (count) => {
    await expectRows(knex('tasks'), count * each);
    const filtered = knex('rdux_actions').whereRaw(
      `payload -> 'owner' ->> 'password' = '[FILTERED]'`,
    );
    await expectRows(filtered.where({ name: 'task.create', status: 'ok' }), count * each);
  };

exports.rdux = async (config, { writeAhead, preparedStatements, steps, stored, emptied, wal }) => {
  const knex = await open(config, { wal });
  if (stored) await fill(knex, stored);
  const runtime = createRdux({ knex, preparedStatements });
  const action = createTask({ writeAhead });
  const [call, subject] = steps
    ? [runtime.start, defineProcess({ name: 'tasks', steps: Array(steps).fill(action) })]
    : [runtime.perform, action];
  const verify = verifier(knex, steps);
  let sinceEmptied = 0;
  const step = (n) => (sinceEmptied++, call(subject, payloadFor(n), { meta: metaFor(n) }));
  if (!emptied) return { step, verify };
  async function afterRound() {
    await verify(sinceEmptied);
    await knex.raw('truncate tasks, rdux_actions');
    sinceEmptied = 0;
  }
  return { step, afterRound, verify: () => verify(sinceEmptied) };
};

/** The least that gives the same guarantee: it knows where its secret is, and keeps no order for undo. */
exports.byHand = async (config, { writeAhead = true, wal }) => {
  const knex = await open(config, { wal });
  async function step(n) {
    const [payload, meta, id] = [payloadFor(n), metaFor(n), v7()];
    const record = {
      id,
      name: 'task.create',
      status: 'running',
      payload: JSON.stringify({ ...payload, owner: { ...payload.owner, password: '[FILTERED]' } }),
      payload_sanitized: true,
      meta: JSON.stringify(meta),
      actor_id: meta.actorId,
      request_id: meta.requestId,
      created_at: new Date().toISOString(),
    };
    if (writeAhead) await knex('rdux_actions').insert(record);
    await knex.transaction(async (trx) => {
      await insertTask(trx, payload);
      const outcome = { status: 'ok', finished_at: new Date().toISOString() };
      if (writeAhead) await trx('rdux_actions').where({ id }).update(outcome);
      else await trx('rdux_actions').insert({ ...record, ...outcome });
    });
  }
  return { step, verify: verifier(knex) };
};
