// Reading changes, with 100,000 stored and with BENCH_CHANGES: ten million by default.
const assert = require('node:assert/strict');
const createKnex = require('knex');
const { createRdux } = require('..');
const { captureTables } = require('../dist/src/migrations');
const { report } = require('./arena');
const { throwaway } = require('./databases');
const { median } = require('./work');

const SIZES = [100_000, Number(process.env.BENCH_CHANGES ?? 10_000_000)];
const PER_ROW = 100;
const PER_ACTION = 10;
const PER_STATEMENT = 500_000;
const ROUNDS = 101;
const START = Date.UTC(2020, 0);

/** Change `n` is made in second `n`, and counts up row `n % rows`. One in a hundred has no action. */
async function fill(knex, postgres, size) {
  const rows = size / PER_ROW;
  const numbers = (from, to) =>
    `with recursive numbers (n) as (select ${from} union all select n + 1 from numbers where n + 1 < ${to})`;
  const uuid = (n) =>
    postgres
      ? `('00000000-0000-7000-8000-' || lpad((${n})::text, 12, '0'))::uuid`
      : `'00000000-0000-7000-8000-' || printf('%012d', ${n})`;
  const time = (n) =>
    postgres
      ? `to_timestamp(${START / 1000} + ${n})`
      : `strftime('%Y-%m-%dT%H:%M:%fZ', ${START / 1000} + ${n}, 'unixepoch')`;
  const json = (column, value) => `'{"${column}":"${postgres ? '' : 'i'}' || (${value}) || '"}'`;

  await knex.raw('create table tasks (id integer primary key, count integer)');
  await knex.raw(`${numbers(0, rows)} insert into tasks select n, ${PER_ROW} from numbers`);
  await captureTables(knex, { tasks: {} });
  await knex('rdux_captures').update({ captured_at: new Date(START).toISOString() });
  // Building the indexes afterwards is quicker than keeping them up, row by row.
  const indexes = await (postgres
    ? knex('pg_indexes')
        .select({ name: 'indexname', sql: 'indexdef' })
        .where({ tablename: 'rdux_changes' })
        .whereNot('indexname', 'like', '%pkey')
    : knex('sqlite_master')
        .select('name', 'sql')
        .where({ tbl_name: 'rdux_changes', type: 'index' }));
  for (const { name } of indexes) await knex.raw('drop index ??', [name]);
  for (let from = 0; from < size; from += PER_STATEMENT) {
    const to = Math.min(from + PER_STATEMENT, size);
    await knex.raw(`${numbers(from / PER_ACTION, to / PER_ACTION)}
      insert into rdux_actions (id, name, status, payload_sanitized, meta, created_at, commit_order)
      select ${uuid('n')}, 'count', 'ok', false, '{}', ${time(`n * ${PER_ACTION}`)}, n from numbers`);
    await knex.raw(`${numbers(from, to)}
      insert into rdux_changes (table_name, row_key, type, before_row, after_row, layout, action_id, created_at)
      select 'tasks', ${json('id', `n % ${rows}`)}, 'update', ${json('count', `n / ${rows}`)},
        ${json('count', `n / ${rows} + 1`)}, '0123456789', case when n % 100 > 0 then ${uuid(`n / ${PER_ACTION}`)} end,
        ${time('n')} from numbers`);
  }
  for (const { sql } of indexes) await knex.raw(sql);
  if (postgres) await knex.raw('vacuum analyze');
}

/** Each checks its answer. */
function readings({ changes, actions }, size) {
  const halfway = new Date(START + (size / 2) * 1000 - 1);
  const page = async (reader, filter, length = 50) =>
    assert.equal((await reader.find(filter)).items.length, length);
  const actionId = `00000000-0000-7000-8000-${String(size / PER_ACTION / 2 + 1).padStart(12, '0')}`;
  return {
    "a row's changes": (id) => page(changes, { table: 'tasks', key: id }),
    rowAt: async (id) =>
      assert.deepEqual(await changes.rowAt('tasks', id, halfway), { id, count: PER_ROW / 2 }),
    "a row's actions": (id) => page(actions, { resource: { type: 'tasks', id } }),
    "an action's changes": () => page(changes, { actionId }, PER_ACTION),
    "a table's, until a time": () => page(changes, { table: 'tasks', until: halfway }),
    'those outside actions': () => page(changes, { actionId: null, until: halfway }),
  };
}

async function compare(client) {
  const cleanups = [];
  try {
    const sides = [];
    for (const size of SIZES) {
      const { config, drop } = await throwaway(client);
      const knex = createKnex(config);
      const runtime = createRdux({ knex });
      cleanups.unshift(runtime.close, () => knex.destroy(), drop);
      await runtime.migrate();
      await fill(knex, client === 'pg', size);
      sides.push({ rows: size / PER_ROW, read: readings(runtime, size) });
    }
    console.log(
      `  ${client}, with ${SIZES.map((size) => size.toLocaleString('en')).join(' and ')}:`,
    );
    for (const name of Object.keys(sides[0].read)) {
      const times = sides.map(() => []);
      for (let round = 0; round < ROUNDS; round++) {
        for (const [at, { rows, read }] of sides.entries()) {
          // Another row each time, from all over the table.
          const id = Math.floor((round * rows) / ROUNDS / 100) * 100 + (round % 99) + 1;
          const start = performance.now();
          await read[name](id);
          times[at].push(performance.now() - start);
        }
      }
      const [few, many] = times.map(median);
      report(`${name}, ${few.toFixed(1)} and ${many.toFixed(1)} ms`, many / few, { atMost: 2 });
    }
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
}

module.exports = {
  async 'capture-history'() {
    assert(SIZES[1] > 0 && SIZES[1] % 10_000 === 0, 'BENCH_CHANGES is a multiple of 10,000.');
    for (const client of ['pg', 'better-sqlite3']) await compare(client);
  },
};
