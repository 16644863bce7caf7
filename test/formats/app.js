// The app whose data is in the stored databases. It takes rdux as an argument, so any release can run it.
const KEYS = [{ id: 'stored', key: Buffer.alloc(32, 7).toString('base64') }];

async function createTables(knex, { protectTable }) {
  await knex.schema.createTable('notes', (table) => [table.increments(), table.text('text')]);
  await knex.schema.createTable('people', (table) => {
    table.increments();
    table.text('name');
    table.text('tax_id');
    table.integer('lock_version').notNullable().defaultTo(0);
  });
  await protectTable(knex, 'people');
}

/** `reach(point)` is called wherever the writing of a database has the app fail or die. */
function define(rdux, reach = () => undefined) {
  const {
    defineAction,
    defineConsumer,
    defineEntity,
    defineEvent,
    defineProcess,
    defineReactor,
    ok,
  } = rdux;
  const write = (db, text) => db('notes').insert({ text });
  const step = (name) =>
    defineAction({
      name,
      keepSecrets: true,
      async call({ label, password }, { db }) {
        await write(db, `${name} ${label} ${password}`);
        reach(`${name} ${label}`);
        return ok({ token: `token of ${label}` }, { downPayload: { label, password } });
      },
      down: ({ label, password }, { db }) => write(db, `undo ${name} ${label} ${password}`),
    });
  const [note, first, last] = ['note', 'first', 'last'].map(step);
  const charge = defineAction({
    name: 'charge',
    transaction: false,
    keepSecrets: true,
    async call(_payload, { db, note, previous }) {
      if (previous) return ok(await write(db, `charge goes on with ${previous.result.token}`));
      await note({ token: 'card token' });
      return reach('charge');
    },
  });
  const lastWithToken = {
    action: last,
    payload: (payload, { val }) => ({
      label: `${payload.label} with ${val.token}`,
      password: payload.password,
    }),
  };
  const straight = defineProcess({
    name: 'straight',
    keepSecrets: true,
    steps: [first, lastWithToken],
  });
  const waits = defineProcess({
    name: 'waits',
    keepSecrets: true,
    steps: [first, function approval() {}, last],
  });
  const people = defineEntity({ name: 'person', table: 'people' });
  const changed = defineEvent({ entity: people, name: 'person.changed', encrypt: ['tax_id'] });
  const handler = (name) => ({
    name,
    on: [changed],
    call: ({ data }, { db }) => write(db, `${name} ${data.name} ${data.tax_id}`),
  });
  const register = [
    note,
    charge,
    straight,
    waits,
    defineReactor(handler('reactor')),
    defineConsumer(handler('consumer')),
  ];
  return { note, charge, straight, waits, people, changed, options: { register, keys: KEYS } };
}

module.exports = { createTables, define };
