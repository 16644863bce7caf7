import { expect } from 'chai';
import pg from 'pg';
import { onPostgres } from '../support/suite';
import { connectWith } from '../support/zones';
import { expectRestored, expectSound, openRows } from './shared';

onPostgres("a column's value", (t) => {
  it("is kept whole, whatever the app's parsers make of it", async () => {
    const parsers = {
      17: (text) => text.slice(2),
      1009: (text) => text,
      1016: (text) => text.slice(1, -1).split(',').map(Number),
    };
    for (const [id, parser] of Object.entries(parsers)) {
      const before = pg.types.getTypeParser(+id);
      t.onClose(() => pg.types.setTypeParser(+id, before));
      pg.types.setTypeParser(+id, parser);
    }
    const { emit, handle } = await openRows(t, (table) => {
      table.binary('bytes');
      for (const type of ['bigint', 'jsonb', 'timestamptz'])
        table.specificType(`${type}s`, `${type}[]`);
    });
    const parsed = { jsonbs: [{ a: 1 }], timestamptzs: [new Date(5)] };
    const data = { bytes: Buffer.from([0, 255]), bigints: ['9007199254740993'], ...parsed };
    await t.knex('rows').insert({ id: 1, ...data });
    await emit('merged', 1);
    expect(await emit('set', 2, data)).to.deep.include(parsed);
    await expectSound(t, handle);
    await expectRestored(t, handle);
  });

  it('keeps the digits of a float in a session that prints fewer', async () => {
    const knex = connectWith(t, { extra_float_digits: '0' });
    const columns = (table) => [table.double('wide'), table.float('narrow')];
    const { emit, handle, through } = await openRows(t, columns, {}, knex);
    const samples = [
      { wide: 0.1 + 0.2, narrow: 1.2345678 },
      { wide: 1e20, narrow: NaN },
      { wide: -Infinity, narrow: null },
    ];
    for (const [n, data] of samples.entries()) {
      await t.knex('rows').insert({ id: n, ...data });
      await emit('merged', n);
      expect(await emit('set', 10 + n, data)).to.deep.include(data);
    }
    for (const one of [handle, through(t.knex)]) {
      await expectSound(t, one);
      await expectRestored(t, one);
    }
  });
});
