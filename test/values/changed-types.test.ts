import { expect } from 'chai';
import { onPostgres } from '../support/suite';
import { appIn } from '../support/zones';
import { expectSound, openRows } from './shared';

const at = new Date('2026-03-01T10:00:00Z');

onPostgres('a column whose type has changed', (t) => {
  for (const [from, to] of [
    ['timestamp', 'timestamptz'],
    ['timestamptz', 'timestamp'],
  ])
    for (const zone of ['Europe/Warsaw', 'UTC'])
      it(`is sound after going from ${from} to ${to} by ${zone}`, async () => {
        appIn(t, 'Europe/Warsaw');
        const { emit, handle } = await openRows(t, (table) => table.specificType('at', from));
        await t.knex('rows').insert([
          { id: 1, at },
          { id: 2, at: '2026-03-01 10:00:00.123456' },
        ]);
        await emit('set', 3, { at });
        for (const id of [1, 2, 3]) await emit('merged', id, { name: 'a' });
        await t.knex.raw(`alter table rows alter at type ${to} using at at time zone '${zone}'`);
        // The app still knows the old type.
        expect((await handle.get(3)).at).to.deep.equal(
          (await t.knex('rows').where({ id: 3 }))[0].at,
        );
        await expectSound(t, handle);
        await t.knex('rows').update({ at: '2026-04-01 10:00:00' });
        expect((await handle.reprojectAll({ dryRun: true })).drifted).to.deep.equal([1, 2, 3]);
      });

  it('is sound after going from text to uuid', async () => {
    const { emit, handle } = await openRows(t, (table) => table.string('ref'));
    await emit('set', 1, { ref: 'AAAAAAAA-AAAA-AAAA-AAAA-AAAAAAAAAAAA' });
    await t.knex.schema.alterTable('rows', (table) => table.uuid('ref').alter());
    await expectSound(t, handle);
  });
});

onPostgres('a history that the first release has continued', (t) => {
  for (const zone of ['Europe/Warsaw', 'UTC'])
    it(`is sound in ${zone}`, async () => {
      appIn(t, 'Europe/Warsaw');
      const { emit, handle } = await openRows(
        t,
        (table) => [table.timestamp('at', { useTz: false }), table.json('doc')],
        { later: (row) => ({ at: new Date(+row.at + 3_600_000) }) },
      );
      for (const id of [1, 2]) await emit('set', id, { at });
      await emit('later', 1);
      await emit('set', 2, { at: '2026-03-05T10:00:00Z', doc: { bb: 1, a: 2 } });
      // It kept nothing of the row for these.
      await handle.enableWrites((db) =>
        db('rdux_events').where({ version: 2 }).update({ extras: null }),
      );
      appIn(t, zone);
      await expectSound(t, handle);
    });
});
