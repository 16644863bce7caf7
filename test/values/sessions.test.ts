import { expect } from 'chai';
import pg from 'pg';
import { onPostgres } from '../support/suite';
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
});
