// What capture adds to one large update, and how the revert of such an update grows.
const assert = require('node:assert');
const { promiseHooks, setFlagsFromString } = require('node:v8');
const { runInNewContext } = require('node:vm');
const createKnex = require('knex');
const { createRdux, defineAction, ok } = require('..');
const { captureTables } = require('../dist/src/migrations');
const { report } = require('./arena');
const { throwaway } = require('./databases');
const { median } = require('./work');

const [FEW, MANY, ROUNDS] = [10_000, 100_000, 5];

const finish = (name, more) =>
  defineAction({
    name,
    ...more,
    call: async ({ table, rows }, { db }) =>
      ok(
        await db(table)
          .where('id', '<=', rows)
          .update({ done: db.raw('not done'), points: db.raw('points + 1') }),
      ),
  });
const [plain, undoable] = [finish('plain'), finish('undoable', { down: 'auto' })];

async function createTasks(knex, name) {
  await knex.schema.createTable(name, (table) => {
    table.integer('id').primary();
    table.integer('project_id').notNullable().index();
    table.text('title').notNullable();
    table.boolean('done').notNullable();
    table.integer('points').notNullable();
    table.timestamp('created_at').notNullable().defaultTo(knex.fn.now());
  });
  await knex.raw(
    `with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${MANY})
    insert into ?? (id, project_id, title, done, points) select n, n % 1000, 'Task number ' || n, false, 0 from numbers`,
    [name],
  );
}

async function timed(task) {
  const started = performance.now();
  const result = await task();
  assert(result.ok, result.message);
  return { ms: performance.now() - started, result };
}

/** In megabytes above the start. Collecting takes time, so this is never done in a timed run. */
async function peakHeap(task) {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const live = () => (collect(), process.memoryUsage().heapUsed / 2 ** 20);
  const start = live();
  const samples = [];
  let due = 0;
  // No timer fires while better-sqlite3 works.
  const stop = promiseHooks.onSettled(() => {
    if (performance.now() < due) return;
    samples.push(live());
    due = performance.now() + 50;
  });
  await timed(task).finally(stop);
  return `${(Math.max(start, ...samples) - start).toFixed(1)} MB in ${samples.length} samples`;
}

/** On SQLite: the least that any capture could cost, a trigger that fills a table with no index. */
async function reportFloor(knex, update, without) {
  await knex.raw('create table bare_log (row_id, before, after, created_at)');
  const side = (row) => `json_object('done', ${row}.done, 'points', ${row}.points)`;
  await knex.raw(`create trigger bare after update on uncaptured begin
    insert into bare_log values (new.id, ${side('old')}, ${side('new')}, strftime('%Y-%m-%dT%H:%M:%fZ')); end`);
  await captureTables(knex, { bare_log: false });
  const times = [];
  for (let round = 0; round < ROUNDS; round++)
    times.push((await update(plain, 'uncaptured', MANY)).ms);
  const bare = median(times);
  report(`the same with a bare trigger and no index (${bare.toFixed(0)} ms) / not`, bare / without);
}

async function measure(knex, runtime, isPostgres) {
  if (!isPostgres) await knex.raw('pragma journal_mode = wal');
  await runtime.migrate();
  for (const name of ['uncaptured', 'captured']) await createTasks(knex, name);
  await captureTables(knex, { captured: {}, uncaptured: false });
  const update = async (action, table, rows) => {
    if (isPostgres) await knex.raw('vacuum analyze ??', [table]);
    return timed(() => runtime.perform(action, { table, rows }));
  };
  const revert = ({ result }) => runtime.revert(result.action.id);

  const times = { without: [], with: [] };
  for (let round = 0; round < ROUNDS; round++) {
    times.without.push((await update(plain, 'uncaptured', MANY)).ms);
    times.with.push((await update(undoable, 'captured', MANY)).ms);
  }
  const [{ count }] = await knex('rdux_changes').count({ count: '*' });
  assert.equal(Number(count), ROUNDS * MANY);
  const [without, captured] = [median(times.without), median(times.with)];
  report(
    `updating 100,000 rows, captured (${captured.toFixed(0)} ms) / not (${without.toFixed(0)} ms)`,
    captured / without,
    { atMost: 6 },
  );

  if (!isPostgres) await reportFloor(knex, update, without);

  const reverts = { [FEW]: [], [MANY]: [] };
  for (let round = 0; round < 3; round++) {
    for (const rows of [FEW, MANY]) {
      const done = await update(undoable, 'captured', rows);
      reverts[rows].push((await timed(() => revert(done))).ms);
    }
  }
  const [few, many] = [median(reverts[FEW]), median(reverts[MANY])];
  report(
    `reverting 100,000 rows (${many.toFixed(0)} ms) / 10,000 (${few.toFixed(0)} ms)`,
    many / few,
    { atMost: 12 },
  );
  for (const rows of [FEW, MANY]) {
    const done = await update(undoable, 'captured', rows);
    const peak = await peakHeap(() => revert(done));
    console.log(`    reverting ${rows.toLocaleString('en')} rows, peak live heap: +${peak}`);
  }
  const [{ points }] = await knex('captured').sum({ points: 'points' });
  assert.equal(Number(points), ROUNDS * MANY);
}

module.exports = {
  async capture() {
    for (const client of ['pg', 'better-sqlite3']) {
      console.log(`  ${client}`);
      const { config, drop } = await throwaway(client);
      const knex = createKnex(config);
      const runtime = createRdux({ knex });
      try {
        await measure(knex, runtime, client === 'pg');
      } finally {
        await runtime.close();
        await knex.destroy();
        await drop();
      }
    }
  },
};
