import { expect } from 'chai';
import { defineEntity, defineEvent } from 'rdux';
import * as v from 'valibot';
import { z } from 'zod';
import { refused } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { columnsWith } from './scan';

const NAME = 'Zenobia';
const people = defineEntity({ name: 'person', table: 'people' });

async function setUp(t, more = {}) {
  await t.knex.schema.createTable('people', (table) => {
    table.increments();
    table.text('name');
    if (t.postgres)
      for (const type of ['json', 'jsonb']) table.specificType(`${type}s`, `${type}[]`);
    table.integer('lock_version').notNullable().defaultTo(0);
  });
  const named = defineEvent({
    entity: people,
    name: 'named',
    apply: (_row, { name }) => ({ name }),
    ...more,
  });
  const runtime = t.runtime({ register: [named] });
  return { handle: runtime.entity(people), emit: (id, data) => runtime.emit(named, { id, data }) };
}

onEachDatabase('the keys of redact', (t) => {
  const schemas = {
    zod: z.object({ name: z.string(), phone: z.string().optional() }),
    valibot: v.object({ name: v.string(), phone: v.optional(v.string()) }),
  };
  for (const [library, data] of Object.entries(schemas)) {
    it(`may be in a ${library} schema, and in no event yet`, async () => {
      const { handle, emit } = await setUp(t, { data });
      await emit(1, { name: NAME });
      await refused(
        handle.redact(1, { name: 'erased', phnoe: null }),
        'INVALID_ARGUMENT',
        /'phnoe'/,
      );
      expect((await handle.redact(1, { name: 'erased', phone: null })).events).to.equal(1);
    });
  }

  it('may lie inside each other, also the second time', async () => {
    const { handle, emit } = await setUp(t);
    await emit(1, { name: 'kept', address: { street: NAME } });
    for (const events of [1, 0])
      expect(await handle.redact(1, { address: null, street: null })).to.include({ events });
  });

  it("may be in another row's JSON text, and one that was refused stays refused", async () => {
    const { handle, emit } = await setUp(t);
    await emit(1, { name: NAME });
    for (let tries = 0; tries < 2; tries++)
      await refused(handle.redact(1, { phone: null }), 'INVALID_ARGUMENT', /'phone'/);
    await emit(2, { name: 'Bystander', profile: JSON.stringify({ phone: '1' }) });
    expect((await handle.redact(1, { name: 'erased', phone: null })).events).to.equal(1);
  });

  it('may get a value that `apply` skips', async () => {
    const { handle, emit } = await setUp(t, { apply: (_row, { name }) => (name ? { name } : {}) });
    await emit(1, { name: NAME });
    await handle.redact(1, { name: '' });
    await t.knex('people').delete();
    expect((await handle.reproject(1, { save: true })).name).to.equal('');
  });

  it('may get a value that contains the old one', async () => {
    const { handle, emit } = await setUp(t);
    await emit(1, { name: '100' });
    expect((await handle.redact(1, { name: 1000 })).entity.name).to.equal('1000');
  });
});

onPostgres('redact, in an array of JSON', (t) => {
  it('keeps the digits of the numbers that stay', async () => {
    const { handle, emit } = await setUp(t);
    const items = [`{"nick": "${NAME}", "big": 9007199254740993, "path": "a\\\\b\\"c"}`, null, '1'];
    await t.knex('people').insert({ id: 1, jsons: items, jsonbs: items });
    await emit(1, { name: 'kept' });
    await handle.redact(1, { nick: 'erased' });
    const expected = '{"big": 9007199254740993, "nick": "erased", "path": "a\\\\b\\"c"}';
    const firsts = () =>
      t.knex('people').first(t.knex.raw('jsons[1]::jsonb::text as a, jsonbs[1]::text as b'));
    expect([await firsts(), await handle.matchesEvents(1)]).to.deep.equal([
      { a: expected, b: expected },
      true,
    ]);
    await t.knex('people').delete();
    await handle.reprojectAll();
    expect([await firsts(), await columnsWith(/zenobia/i, t.knex)]).to.deep.equal([
      { a: expected, b: expected },
      [],
    ]);
  });
});
