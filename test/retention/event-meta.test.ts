import { expect } from 'chai';
import { ok } from 'rdux';
import { accounts, createAccounts, event } from '../entities/shared';
import { action } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { columnsWith } from './scan';

const meta = { actorId: 7, office: { code: 'DE' }, user: 'Zenobia', ip: 'PRIVATE' };
const apply = (_row, _data, { meta }) => ({ tax_id: meta.office.code, name: meta.user });

onEachDatabase("erasing an event's meta", (t) => {
  beforeEach(() => createAccounts(t.knex));

  for (const target of [{ actorId: 7 }, { resource: { type: 'account', id: 1 } }]) {
    it(`leaves what \`apply\` reads to \`redact\`, by ${Object.keys(target)}`, async () => {
      const filed = event('filed', { apply });
      const runtime = t.runtime({ register: [filed] });
      const handle = runtime.entity(accounts);
      await runtime.emit(filed, { id: 1, meta });
      const files = action('files', async (_, { emit }) => (await emit(filed, { id: 1 }), ok()));
      await runtime.perform(files, {}, { meta });
      await runtime.erase(target);
      const kept = { actorId: '7', office: meta.office, user: meta.user };
      expect((await handle.events(1)).map((one) => one.meta)).to.deep.equal([kept, kept]);

      await handle.redact(1, { name: 'erased' });
      await handle.enableWrites((db) => db('accounts').delete());
      expect(await handle.reproject(1, { save: true })).to.include({
        name: 'erased',
        tax_id: 'DE',
      });
      expect(await columnsWith(/zenobia|PRIVATE/i, t.knex)).to.deep.equal([]);
    });
  }

  it('goes on where the row cannot be replayed', async () => {
    const filed = event('filed', { apply });
    const runtime = t.runtime({ register: [filed] });
    await runtime.emit(filed, { id: 1, meta });
    await t.knex.schema.dropTable('accounts');
    await t.runtime({ register: [filed] }).erase({ actorId: 7 });
    expect(await columnsWith(/zenobia|PRIVATE/i, t.knex)).to.deep.equal([]);
  });
});
