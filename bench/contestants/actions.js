const { v7 } = require('uuid');
const { createRdux, defineProcess } = require('../..');
const { fill } = require('../fill');
const { createTask, expectRows, insertTask, metaFor, open, payloadFor } = require('../work');

const verifier =
  (knex, each = 1) =>
  async (count) => {
    await expectRows(knex('tasks'), count * each);
    await expectRows(
      knex('rdux_actions').where({ name: 'task.create', status: 'ok' }),
      count * each,
    );
    await expectRows(knex('rdux_actions').whereRaw(`cast(payload as text) like '%horse%'`), 0);
  };

exports.rdux = async (config, { writeAhead, preparedStatements, steps, stored, wal }) => {
  const knex = await open(config, { wal });
  if (stored) await fill(knex, stored);
  const runtime = createRdux({ knex, preparedStatements });
  const action = createTask({ writeAhead });
  const [call, subject] = steps
    ? [runtime.start, defineProcess({ name: 'tasks', steps: Array(steps).fill(action) })]
    : [runtime.perform, action];
  return {
    step: (n) => call(subject, payloadFor(n), { meta: metaFor(n) }),
    verify: verifier(knex, steps),
  };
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
