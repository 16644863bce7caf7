import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { ok } from 'rdux';
import { action, times } from '../support/helpers';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';
import { namesIn, tracks } from './shared';

onEachDatabase('an action with no transaction that tracks many rows', (t) => {
  it('does not queue for a connection for each', async () => {
    let acquired = 0;
    t.knex.client.pool.on('acquireRequest', () => acquired++);
    const call = async (_, { track }) => {
      for await (const id of times(500, (n) => n)) track('item', { after: { id } });
      return ok();
    };
    await t.runtime().perform(action('import', call, { transaction: false }));
    expect(acquired).to.be.within(1, 50);
    expect(await t.knex('rdux_action_resources').whereNotNull('commit_order')).to.have.length(500);
  });
});

onPostgres('a role that may update the sequence, and not read it', (t) => {
  it('tracks rows in their order', async function () {
    if (throughPgBouncer) this.skip();
    const role = `rdux_${randomUUID().slice(0, 8)}`;
    await t.knex.raw(`create role ${role}; grant usage on schema public to ${role};
      grant select, insert, update, delete on all tables in schema public to ${role};
      grant update on sequence rdux_commit_order to ${role}`);
    t.onClose(() => t.knex.raw(`drop owned by ${role}; drop role ${role}`));
    const runtime = t.runtime({ knex: t.connect({ connection: t.urlWith({ role }) }) });
    for (const name of ['first', 'second']) await runtime.perform(tracks(name));
    expect(await namesIn(runtime.actions)).to.deep.equal(['first', 'second']);
  });
});
