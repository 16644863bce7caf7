import { expect } from 'chai';
import { ok } from 'rdux';
import { enableWrites, protectTable, unprotectTable } from 'rdux/migrations';
import { action, boom, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { accounts, counted, createAccounts, opened } from './shared';

onEachDatabase('write protection', (t) => {
  beforeEach(async () => {
    await createAccounts(t.knex);
    await t.runtime().emit(opened, { data: { name: 'a' } });
  });
  const expectProtected = async (write, table = 'accounts') =>
    expect((await thrownBy(write)).message).to.match(new RegExp(`${table} is protected`));

  it('has the database refuse direct writes, naming the table, but for ignored columns', async () => {
    await expectProtected(t.knex('accounts').insert({ name: 'b' }));
    await expectProtected(t.knex('accounts').update({ name: 'b' }));
    await expectProtected(t.knex('accounts').update({ name: null, visits: 1 }));
    await expectProtected(t.knex('accounts').delete());
    await expectProtected(t.knex('accounts').truncate());
    await t.knex('accounts').update({ visits: 1 });
    expect(await t.knex('accounts').select('name', 'visits')).to.deep.equal([
      { name: 'a', visits: 1 },
    ]);
  });

  it('holds again right after an emit, or enableWrites, in the same transaction', async () => {
    const runtime = t.runtime();
    const permitted = [
      (ctx) => ctx.emit(counted, { id: 1 }),
      () => runtime.entity(accounts).enableWrites(() => 1),
    ];
    for (const [index, first] of permitted.entries()) {
      const sneaks = action(`sneaks${index}`, async (_payload, ctx) =>
        ok([await first(ctx), await ctx.db('accounts').update({ name: 'b' })]),
      );
      await expectProtected(runtime.perform(sneaks));
    }
  });

  it('keeps stored events as they are', async () => {
    await expectProtected(t.knex('rdux_events').update({ data: '{}' }), 'rdux_events');
    await expectProtected(t.knex('rdux_events').delete(), 'rdux_events');
  });

  it('is lifted inside enableWrites alone, which is one transaction', async () => {
    const runtime = t.runtime();
    const handle = runtime.entity(accounts);
    await handle.enableWrites(async (db) => {
      await handle.enableWrites(() => runtime.emit(counted, { id: 1 }));
      await db('accounts').update({ name: 'b' });
      await runtime.db('rdux_events').where({ version: 1 }).update({ data: '{"name":"b"}' });
    });
    await thrownBy(
      handle.enableWrites((db) =>
        db('accounts')
          .delete()
          .then(() => boom()),
      ),
    );
    await expectProtected(t.knex('accounts').delete());
    await t.knex.transaction((trx) =>
      enableWrites(trx, (db) => db('accounts').update({ count: 9 })),
    );
    expect(await t.knex('accounts').select('name', 'count')).to.deep.equal([
      { name: 'b', count: 9 },
    ]);
  });

  it('can be changed, and taken off', async () => {
    await protectTable(t.knex, 'accounts');
    await expectProtected(t.knex('accounts').update({ visits: 1 }));
    await refused(
      protectTable(t.knex, 'accounts', { ignore: ['typo'] }),
      'INVALID_ENTITY_TABLE',
      /'typo'/,
    );
    await unprotectTable(t.knex, 'accounts');
    expect(await t.knex('accounts').delete()).to.equal(1);
  });
});
