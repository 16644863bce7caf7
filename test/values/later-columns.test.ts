import { expect } from 'chai';
import { onEachDatabase, onPostgres } from '../support/suite';
import { expectRestored, expectSound, openRows } from './shared';

onEachDatabase('a column that came after the first event', (t) => {
  it('keeps what a migration put there, although `apply` hands it back', async () => {
    const { emit, handle } = await openRows(t, (table) => table.string('old'), {
      slugged: (row, { to }) => ({ slug: to ?? row.slug }),
    });
    await t.knex('rows').insert({ id: 1, old: 'kept' });
    for (const name of ['set', 'merged']) await emit(name, 1, { name });
    await t.knex.raw('alter table rows rename column old to renamed');
    await t.knex.raw('alter table rows add column slug text');
    await t.knex('rows').update({ slug: 'filled' });
    await emit('slugged', 1);
    await expectSound(t, handle);
  });

  it('is not counted up from its default after a rename', async () => {
    let column = 'balance';
    const { emit, handle } = await openRows(t, (table) => table.integer(column).defaultTo(0), {
      paid: (row, { amount }) => ({ [column]: row[column] + amount }),
    });
    await t.knex('rows').insert({ id: 1, name: 'a', balance: 100 });
    await emit('paid', 1, { amount: 5 });
    await emit('paid', 1, { amount: 7 });
    await t.knex.raw('alter table rows rename column balance to credit');
    column = 'credit';
    await expectSound(t, handle);
    await t.knex('rows').update({ name: 'drifted' });
    await handle.reprojectAll();
    expect(await handle.get(1)).to.include({ name: 'a', credit: 112 });
  });

  it('is mended where its default is a constant, or an event sets it outright', async () => {
    const { emit, handle } = await openRows(t, undefined, {
      counted: ({ count }) => ({ count: count + 1 }),
    });
    await emit('set', 1);
    await t.knex.raw('alter table rows add column count integer default 0');
    await t.knex.raw(`alter table rows add column note text`);
    await t.knex.raw(`alter table rows add column at time default '10:00:00'`);
    await emit('counted', 1);
    await emit('merged', 1, { note: null, at: '11:00:00' });
    await t.knex('rows').update({ count: 9, note: 'drifted', at: '12:00:00' });
    await handle.reprojectAll();
    expect(await handle.get(1)).to.include({ count: 1, note: null, at: '11:00:00' });
  });
});

onEachDatabase('a column that goes while the app runs', (t) => {
  it('fails no call, and is in no row', async () => {
    const { emit, handle } = await openRows(t, (table) => [table.string('a'), table.string('b')]);
    await emit('set', 1, { a: 'a', b: 'b' });
    await t.knex.raw('alter table rows drop column a');
    expect(await emit('merged', 1)).to.deep.equal({ id: 1, name: null, lock_version: 2, b: 'b' });
    await t.knex.raw('alter table rows rename column b to c');
    expect(await handle.get(1)).to.deep.equal({ id: 1, name: null, lock_version: 2, c: 'b' });
  });
});

onPostgres('a column that came after the first event', (t) => {
  it("does not get its events' changes a second time", async () => {
    const { emit, handle } = await openRows(t, undefined, {
      tagged: ({ tags, log, mood, big }) => ({
        tags: [...tags, 'x'],
        log: [...(log ?? []), 'x'],
        mood: mood === 'a' ? 'b' : 'c',
        big: big + 1,
      }),
    });
    await emit('set', 1);
    await t.knex.schema.alterTable('rows', (table) => {
      table.specificType('tags', 'text[]').defaultTo('{}');
      table.jsonb('log').defaultTo(t.knex.raw('jsonb_build_array()'));
      table.enu('mood', ['a', 'b', 'c'], { useNative: true, enumName: 'mood' }).defaultTo('a');
      table.specificType('big', 'bigint default 5::bigint');
    });
    await emit('tagged', 1);
    await expectSound(t, handle);
    await expectRestored(t, handle);
  });
});
