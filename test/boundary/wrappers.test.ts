import { expect } from 'chai';
import pg from 'pg';
import { defineProcess, fail, ok } from 'rdux';
import { counted, createAccounts } from '../entities/shared';
import { action, addItem, gate, refused } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const comment = (text) => `${text} /*wrapped*/`;

function copyWithClass(query) {
  const copy = Object.assign(Object.create(Object.getPrototypeOf(query)), query);
  for (const [key, value] of Object.entries(copy))
    if (key !== 'types' && value?.constructor === Object) copy[key] = { ...value };
  return copy;
}

// Each gives what pg is to get in place of the query. True where the shortcut survives it.
const WRAPPERS = {
  'changes nothing': [(query) => query, true],
  'rewrites it in place': [(query) => Object.assign(query, { text: comment(query.text) }), true],
  'copies it deeply, with its class': [copyWithClass, true],
  'copies it': [(query) => ({ ...query }), false],
  'copies and rewrites it': [(query) => ({ ...query, text: comment(query.text) }), false],
  'keeps only its text and values': [({ text, values }) => ({ text, values }), false],
  'makes a new Query of it': [(query) => new pg.Query({ ...query }), false],
};

onPostgres('a wrapper of client.query', (t) => {
  function wrapped(change, { later = false } = {}) {
    const sent = [];
    const afterCreate = (client, done) => {
      const query = client.query.bind(client);
      client.query = (config, ...rest) => {
        sent.push(config.text ?? config);
        const send = () => query(typeof config === 'string' ? config : change(config), ...rest);
        return later ? void setImmediate(send) : send();
      };
      done(null, client);
    };
    return {
      sent,
      runtime: t.runtime({ knex: t.connect({ pool: { min: 0, max: 4, afterCreate } }) }),
    };
  }

  for (const [what, [change, together]] of Object.entries(WRAPPERS)) {
    it(`loses no statement where it ${what}`, async () => {
      await createAccounts(t.knex);
      const { runtime, sent } = wrapped(change, { later: what === 'copies it' });
      const meta = { stream: 's' };
      const { action: record } = await runtime.perform(addItem, { name: 'kept' }, { meta });
      // Alone, the commit shows that the statements went one by one.
      expect(sent.includes('commit')).to.equal(!together);

      const undone = action('undone', async (_payload, { db, perform, emit }) => {
        await db('items').insert({ name: 'undone' });
        await perform(
          action('child', (_p, ctx) =>
            ctx
              .db('items')
              .insert({ name: 'child' })
              .then(() => fail()),
          ),
        );
        return fail((await emit(counted, { id: 1 })).entity.count);
      });
      expect((await runtime.perform(undone, 1, { meta })).val).to.equal(1);
      await runtime.emit(counted, { id: 2 });
      await runtime.start(defineProcess({ name: 'flow', steps: [addItem] }), { name: 'step' });
      await refused(runtime.retry(record.id), 'NOT_RETRYABLE');
      expect([
        await t.names(),
        await t.statuses(),
        await t.knex('rdux_events').pluck('entity_id'),
        await t.knex('rdux_processes').pluck('status'),
      ]).to.deep.equal([['kept', 'step'], ['item.add ok', 'item.add ok'], ['2'], ['ok']]);
    });

    it(`commits nothing of work that was given up for dead where it ${what}`, async () => {
      const { runtime } = wrapped(change);
      const [reached, release] = [gate(), gate()];
      const slow = action('slow', async (_payload, { db, track }) => {
        track('item', { after: { id: 1 } });
        await db('items').insert({ name: 'a' });
        return (reached.open(), release.then(() => ok()));
      });
      const running = refused(runtime.perform(slow), 'LEASE_LOST');
      await reached;
      await t.knex('rdux_actions').update({ status: 'interrupted' });
      release.open();
      await running;
      expect([await t.names(), await t.count('rdux_action_resources')]).to.deep.equal([[], 0]);
    });
  }

  it("works with pg's `binary: true`, and leaves that on for the app", async () => {
    await createAccounts(t.knex);
    const runtime = t.runtime({
      knex: t.connect({ connection: { connectionString: t.config.connection, binary: true } }),
    });
    const { action: record } = await runtime.perform(
      addItem,
      { name: 'a' },
      { meta: { stream: 's' } },
    );
    expect(await runtime.actions.get(record.id)).to.deep.equal(record);
    expect((await runtime.emit(counted, { id: 1 })).entity).to.include({
      count: 1,
      active: true,
      balance: 1.5,
    });
    expect((await runtime.revert(record.id)).ok).to.equal(true);
    expect((await runtime.db.raw('select ?::int as n', [1])).fields[0].format).to.equal('binary');
  });
});

onEachDatabase('a query logger', (t) => {
  it("can pair each of rdux's queries with its response or error", async () => {
    const [open, texts] = [new Set(), []];
    t.knex.on('query', ({ __knexQueryUid }) => open.add(__knexQueryUid));
    t.knex.on('query-response', (_response, { __knexQueryUid }, builder) => {
      texts.push(builder.toString());
      expect(open.delete(__knexQueryUid)).to.equal(true);
    });
    t.knex.on('query-error', (_error, { __knexQueryUid }) => open.delete(__knexQueryUid));
    const runtime = t.runtime();
    await runtime.perform(addItem, { name: 'a' }, { meta: { stream: 's' } });
    await t.knex.schema.dropTable('rdux_jobs');
    await refused(runtime.jobs.find(), 'TABLES_MISSING');
    expect([[...open], t.logs]).to.deep.equal([[], []]);
    expect(texts.join('\n')).to.match(/insert into rdux_actions.*'item\.add'[^]*^commit$/m);
  });

  it("can't make a commit look as if it had failed", async () => {
    t.knex.on('query-response', (_response, { sql }) => sql === 'commit' && undefined.length);
    expect((await t.runtime().perform(addItem, { name: 'a' })).ok).to.equal(true);
    expect(t.logs.join()).to.match(/listener .* threw/);
  });
});
