import { expect } from 'chai';
import { onEachDatabase } from '../support/suite';
import { expectRestored, expectSound, openRows } from './shared';

const columns = (table) => [table.jsonb('doc'), table.jsonb('list')];

onEachDatabase('JSON in `apply`', (t) => {
  const textOf = async (id) =>
    (
      await t.knex('rows').where({ id }).first(t.knex.raw('cast(doc as text) as text'))
    ).text.replaceAll(' ', '');

  it('keeps a big number through `JSON.stringify`, and text from the data as it is', async () => {
    const { emit, handle } = await openRows(t, columns, {
      extended: ({ doc }) => ({ doc: JSON.stringify({ ...doc, x: 1 }) }),
    });
    const doc = '{"n":9007199254740993,"s":"9007199254740993"}';
    for (const id of [1, 2]) await emit('set', id, { doc });
    await emit('extended', 1);
    await emit('set', 2, { doc: '{"n":"9007199254740993"}' });
    expect([await textOf(1), await textOf(2)]).to.deep.equal([
      '{"n":9007199254740993,"s":"9007199254740993","x":1}',
      '{"n":"9007199254740993"}',
    ]);
    await expectSound(t, handle);
    await expectRestored(t, handle);
  });

  it('gives the same at replay where it goes by the order of keys', async () => {
    const { emit, handle } = await openRows(t, columns, {
      ofData: (_row, data) => ({ name: Object.keys(data).join(), list: Object.values(data.items) }),
      ofRow: ({ doc }) => ({ name: Object.keys(doc).join() }),
    });
    const items = { pear: 1, fig: 2 };
    expect(await emit('ofData', 1, { items, by: 'me' })).to.deep.include({
      name: 'items,by',
      list: [1, 2],
    });
    await emit('set', 2, { doc: JSON.stringify(items) });
    await emit('ofRow', 2);
    await expectSound(t, handle);
    await expectRestored(t, handle);
  });
});
