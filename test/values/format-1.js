// Rows and events as format 1 stored awkward values. To write format-1.json, with a built checkout of it:
//
//   node test/values/format-1.js <checkout> postgres://user@host/<an empty database>
const { writeFileSync } = require('node:fs');
const { createRequire } = require('node:module');
const { join, resolve } = require('node:path');

const COLUMNS = ['id', 'name', 'wall', 'instant', 'day', 'doc', 'lock_version'];

const createTable = (knex, postgres) =>
  knex.raw(`create table olds (id integer primary key, name text, wall timestamp, instant timestamptz,
    day date, doc ${postgres ? 'jsonb' : 'json'}, lock_version integer default 0)`);

function define({ defineEntity, defineEvent }) {
  const entity = defineEntity({ name: 'old', table: 'olds' });
  const set = defineEvent({ entity, name: 'set' });
  const merged = defineEvent({
    entity,
    name: 'merged',
    apply: (row, data) => ({ ...row, ...data }),
  });
  return { entity, set, merged };
}

async function written(load, config) {
  const [rdux, knex, postgres] = [load('rdux'), load('knex')(config), config.client === 'pg'];
  const { set, merged } = define(rdux);
  const runtime = rdux.createRdux({ knex });
  await runtime.migrate();
  await createTable(knex, postgres);
  if (postgres) await knex.raw(`set timezone = 'Africa/Monrovia'`);
  const values = [
    { wall: '2026-03-01 10:00:00', instant: '2026-07-01 10:00:00', day: '2026-03-01' },
    {
      wall: new Date('2026-07-01T10:00Z'),
      instant: new Date('2026-07-01T10:00Z'),
      day: new Date(2026, 2, 1),
    },
    { wall: '0001-01-02 03:04:05', instant: '1930-06-01 12:00:00Z' },
    {
      wall: 'March 1, 2026 10:00',
      instant: '2026-03-01T10:00:00.123456Z',
      doc: '{"n": 9007199254740993}',
    },
    { doc: 'null', name: { b: 1, a: 2 } },
  ];
  for (const [n, data] of values.entries()) {
    await runtime.emit(set, { id: 10 + n, data });
    // It could not write back what it had misread.
    if (n !== 2) await runtime.emit(merged, { id: 10 + n, data: {} });
    await knex('olds').insert({ ...data, id: 20 + n, name: 'was there' });
    await runtime.emit(set, { id: 20 + n, data: { name: 'changed' } });
  }
  const literals = COLUMNS.map((name) => `${postgres ? 'quote_nullable' : 'quote'}(${name})`).join(
    ` || ', ' || `,
  );
  const rows = await knex('olds')
    .orderBy('id')
    .select(knex.raw(`${literals} as literals`));
  const events = await knex('rdux_events').orderBy('sequence');
  await runtime.close();
  await knex.destroy();
  return { rows: rows.map((row) => row.literals), events };
}

async function write([checkout, connection]) {
  process.env.TZ = 'Europe/Warsaw';
  const load = createRequire(resolve(checkout, 'package.json'));
  const postgres = await written(load, { client: 'pg', connection, pool: { min: 1, max: 1 } });
  const sqlite = await written(load, {
    client: 'better-sqlite3',
    connection: { filename: ':memory:' },
    useNullAsDefault: true,
  });
  writeFileSync(join(__dirname, 'format-1.json'), JSON.stringify({ postgres, sqlite }));
}

if (require.main === module) void write(process.argv.slice(2));

module.exports = { createTable, define };
