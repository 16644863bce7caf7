const assert = require('node:assert');
const pg = require('pg');
const { v7 } = require('uuid');
const { createRdux, defineConsumer, defineEntity, defineEvent } = require('../..');
const { protectTable } = require('../../dist/src/migrations');
const { drive, expectRows, metaFor, open, payloadFor } = require('../work');

const ENTITIES = 1000;
const BACKLOG = 30_000;

const counters = defineEntity({ name: 'counter', table: 'counters' });
const counted = defineEvent({
  entity: counters,
  name: 'counted',
  apply: (state, { title }) => ({ title, count: (state?.count ?? 0) + 1 }),
});

const idFor = (n) => 1 + (n % ENTITIES);
// Events are not filtered, so theirs is the payload without its secret.
const dataFor = (n) => ({
  ...payloadFor(n),
  owner: { email: 'owner@example.com', name: 'The owner of it all' },
});

async function openCounters(config) {
  const knex = await open(config);
  await knex.schema.createTable('counters', (table) => [
    table.increments(),
    table.string('title'),
    table.integer('count'),
    table.integer('lock_version'),
  ]);
  await knex.raw(
    `insert into counters select n, '', 0, 0 from generate_series(1, ${ENTITIES}) as n`,
  );
  return knex;
}

async function expectEvents(knex, count) {
  await expectRows(knex('rdux_events'), count);
  assert.equal(Number((await knex('counters').sum('count').first()).sum), count);
}

async function withConsumer(config) {
  const knex = await openCounters(config);
  await protectTable(knex, 'counters');
  const seen = { count: 0 };
  const runtime = createRdux({
    knex,
    register: [
      counted,
      defineConsumer({ name: 'counts', on: [counters], call: () => seen.count++ }),
    ],
  });
  return {
    knex,
    runtime,
    seen,
    emit: (n) => runtime.emit(counted, { id: idFor(n), data: dataFor(n), meta: metaFor(n) }),
  };
}

exports.emit = async (config, { working }) => {
  const { knex, runtime, seen, emit } = await withConsumer(config);
  const worker = working ? runtime.work() : undefined;
  return {
    step: emit,
    afterRound: () => worker?.drain(),
    verify: (count) => (working && assert.equal(seen.count, count), expectEvents(knex, count)),
  };
};

/** The usual way to keep a cursor from skipping events. With `late`, only the event's insert is behind the lock. */
exports.globalLock = async (config, { late }) => {
  const knex = await openCounters(config);
  const step = (n) =>
    knex.transaction(async (trx) => {
      const [id, data] = [idFor(n), dataFor(n)];
      if (!late) await trx.raw('select pg_advisory_xact_lock(1)');
      const row = await trx('counters').where({ id }).forUpdate().first();
      const version = row.lock_version + 1;
      await trx('counters')
        .where({ id })
        .update({ title: data.title, count: row.count + 1, lock_version: version });
      if (late) await trx.raw('select pg_advisory_xact_lock(1)');
      await trx('rdux_events').insert({
        id: v7(),
        name: 'counted',
        entity: 'counter',
        entity_id: String(id),
        version,
        shape: 1,
        data: JSON.stringify(data),
        meta: JSON.stringify(metaFor(n)),
        created_at: new Date(),
      });
    });
  return { step, verify: (count) => expectEvents(knex, count) };
};

/** It appends, and neither reads nor writes a row of state. */
exports.emmett = async (config) => {
  const { getPostgreSQLEventStore } = require('@event-driven-io/emmett-postgresql');
  const pool = new pg.Pool({ connectionString: config.connection, max: 10, idleTimeoutMillis: 0 });
  const store = getPostgreSQLEventStore(config.connection, { connectionOptions: { pool } });
  await store.schema.migrate();
  return {
    step: (n) =>
      store.appendToStream(`counter-${idFor(n)}`, [
        { type: 'counted', data: dataFor(n), metadata: metaFor(n) },
      ]),
    verify: async (count) =>
      assert.equal(
        Number((await pool.query('select count(*) from emt_messages')).rows[0].count),
        count,
      ),
  };
};

/** Each round starts from a backlog that no worker has numbered. */
exports.backlog = async (config) => {
  const { knex, runtime, seen, emit } = await withConsumer(config);
  await drive(32, emit, (count) => count === BACKLOG);
  await knex.raw('create table backlog as select * from rdux_events');
  let rounds = 0;
  return {
    async round() {
      await runtime
        .entity(counters)
        .enableWrites((db) =>
          db.raw(
            'truncate rdux_events, rdux_consumers; insert into rdux_events select * from backlog',
          ),
        );
      await knex.raw('analyze rdux_events');
      const started = performance.now();
      const worker = runtime.work();
      await worker.drain();
      const rate = (BACKLOG * 1000) / (performance.now() - started);
      await worker.stop();
      // Here, or autovacuum would do it during another contestant's round.
      await knex.raw('vacuum analyze rdux_events');
      rounds++;
      return rate;
    },
    verify: () => assert.equal(seen.count, rounds * BACKLOG),
  };
};

Object.assign(exports, { counted, counters, dataFor, openCounters });
