// Each route is one call of rdux, so that the clients decide what races with what.
const { layOut, writeOutside } = require('../../invariants/boards');
const { DEFINITIONS } = require('./index');

const named = (name) => DEFINITIONS.find((definition) => definition.name === name);

const ofRecord = ({ id, status }) => ({ id, status });
const ofOutcome = ({ ok, val, action, process, replayed }) => ({
  ok,
  val,
  replayed,
  ...ofRecord(action ?? process ?? {}),
});

/** The app's own transaction, with a row of its own, an action and a job in it. */
async function inTransaction(rdux, { payload, options, rollBack }, knex) {
  const trx = await knex.transaction();
  try {
    // Knex hands over a transaction whose `begin` has failed, and tells the cause only here.
    if (trx.isCompleted()) await trx.executionPromise;
    await trx('audits').insert({ ref: payload.ref });
    const outcome = await rdux.perform(named('transfer'), payload, { ...options, trx });
    await rdux.enqueue(named('book'), { ref: payload.ref }, { trx, maxAttempts: 100 });
    await (rollBack || outcome.replayed ? trx.rollback() : trx.commit());
    // Knex reports a commit that failed only here.
    await trx.executionPromise;
    return ofOutcome(outcome);
  } catch (error) {
    if (!trx.isCompleted()) await trx.rollback();
    throw error;
  }
}

const ROUTES = {
  perform: (rdux, { name, payload, options }) =>
    rdux.perform(named(name), payload, options).then(ofOutcome),
  store: (rdux, { name, payload, options }) =>
    rdux.store(named(name), payload, options).then(ofRecord),
  enqueue: (rdux, { name, payload, options }) =>
    rdux.enqueue(named(name), payload, { maxAttempts: 100, ...options }).then(ofRecord),
  start: (rdux, { name, payload, options }) =>
    rdux.start(named(name), payload, options).then(ofOutcome),
  signal: (rdux, { id, name, payload, options }) =>
    rdux.signal(id, named(name), payload, options).then(ofRecord),
  run: (rdux, { id }) => rdux.run(id).then(ofOutcome),
  retry: (rdux, { id }) => rdux.retry(id).then(ofOutcome),
  revert: (rdux, { id }) => rdux.revert(id).then(ofOutcome),
  resume: (rdux, { id, options }) => rdux.resume(id, options).then(ofOutcome),
  cancel: (rdux, { id, options }) =>
    rdux.cancel(id, options).then((record) => ({ ok: true, ...ofRecord(record) })),
  prune: (rdux, { options }) => rdux.prune({ ...options, before: new Date() }),
  erase: (rdux, { actorId }) => rdux.erase({ actorId }),
  transaction: inTransaction,
  checkRevert: async (rdux, { id }) => ({ refusal: (await rdux.checkRevert(id)).code }),

  // These go round rdux.
  layOut: (_rdux, { ref }, knex) => layOut(knex, ref).then(() => ({ ok: true })),
  writeOutside: async (_rdux, { payload }, knex) => ({
    ok: true,
    val: await writeOutside(knex, payload),
  }),

  process: (rdux, { id }) => rdux.processes.get(id),
  job: async (rdux, { actionId }) => ofRecord((await rdux.jobs.find({ actionId })).items[0]),
  async attempts(rdux, { name, requestId }) {
    const { items } = await rdux.actions.find({ name, requestId, limit: 1000 });
    return { attempts: items.map(ofRecord) };
  },
};

module.exports = { ROUTES };
