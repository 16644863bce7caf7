import Bluebird from 'bluebird';
import { expect } from 'chai';
import express from 'express';
import rdux, { createRdux, fail, ok } from 'rdux';
import request from 'supertest';
import { action, addItem, ending, gate, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { itemModel } from './layers';

onEachDatabase('joinKnex', (t) => {
  it("serves 40 requests at once whose data modules use the app's own instance", async () => {
    const links = {
      add: (name) => t.knex('items').insert({ name }),
      all: () => t.knex.select().from('items'),
    };
    const shorten = action('shorten', (name) =>
      links
        .all()
        .then(() => links.add(name))
        .then(() => ok()),
    );
    const app = express()
      .use(rdux({ runtime: t.runtime({ joinKnex: true }) }))
      .post('/:name', async (req, res) =>
        res.json((await req.perform(shorten, req.params.name)).ok),
      );
    await Promise.all(times(40, (n) => request(app).post(`/${n}`).expect(200, 'true')));
    expect([await t.count('items'), t.logs]).to.deep.equal([40, []]);
  });

  it('joins every way that Knex has to write, also from a builder or a clone made before', async () => {
    const { knex } = t;
    const runtime = t.runtime({ joinKnex: true });
    const [early, viaRuntime, clone] = [
      knex('items'),
      runtime.db('items'),
      knex.withUserParams({ a: 1 }),
    ];
    const writes = action('writes', async () => {
      await early.clone().insert({ name: 'early' });
      await viaRuntime.clone().insert({ name: 'early on runtime.db' });
      await clone('items').insert({ name: 'clone' });
      await knex.raw(`insert into items (name) values ('raw')`);
      await knex.batchInsert('items', [{ name: 'batch' }]);
      await new Promise((done) => knex('items').insert({ name: 'callback' }).asCallback(done));
      const provided = await knex.transactionProvider()();
      await knex('items').transacting(provided).insert({ name: 'provided' });
      await provided.commit();
      await knex.transaction(
        (trx) => void trx('items').insert({ name: 'by hand' }).then(trx.commit, trx.rollback),
      );
      await knex.schema.createTable('made', (table) => [table.increments(), table.text('gone')]);
      await knex.schema.alterTable('made', (table) => table.dropColumn('gone'));
      return fail((await knex('items')).length);
    });
    expect([
      (await runtime.perform(writes)).val,
      await t.names(),
      await knex.schema.hasTable('made'),
      t.logs,
    ]).to.deep.equal([8, [], false, []]);
  });

  it('lets a data module write while it reads a stream, or leave one half read', async () => {
    await t.knex.batchInsert(
      'items',
      times(400, (value) => ({ value })),
      100,
    );
    const copies = action('copies', async () => {
      for await (const { id, value } of t.knex('items').stream())
        if (value % 100 === 0) await t.knex('items').insert({ name: `copy ${id}` });
      for await (const row of t.knex('items').stream()) if (row) break;
      return ok();
    });
    await t.runtime({ joinKnex: true }).perform(copies);
    expect(await t.count('items')).to.equal(404);
  });

  it('holds only for the runtime that asks for it, and takes nothing but true or false', async () => {
    t.runtime({ joinKnex: true });
    const strays = action('strays', () => t.knex('items').then(ok));
    expect(`${await ending(t.runtime().perform(strays))} ${t.logs}`).to.match(
      t.postgres ? /^done warn: .*joinKnex/ : /^OUTSIDE_TRANSACTION/,
    );
    await refused(
      () => createRdux({ knex: t.knex, joinKnex: 'yes' }),
      'INVALID_CONFIG',
      /joinKnex/,
    );
  });

  it('tells of a clone from before the runtime, and of a connection taken by hand, which can not join', async () => {
    const clone = t.knex.withUserParams({ a: 1 });
    const byHand = () =>
      t.knex.client
        .acquireConnection()
        .then((connection) => t.knex.client.releaseConnection(connection));
    for (const stray of [() => clone('items'), byHand]) {
      const told = await t
        .runtime({ joinKnex: true })
        .perform(action('strays', () => stray().then(ok)))
        .then(
          () => t.logs.pop(),
          ({ message }) => message,
        );
      expect(told).to.match(/connection was taken from Knex's pool/);
    }
  });

  it('keeps transactions that are ended by hand apart', async () => {
    const byHand = async (name, end) => {
      const trx = await t.knex.transaction();
      await trx('items').insert({ name });
      await sleep(30);
      await trx[end]();
    };
    await t
      .runtime({ joinKnex: true })
      .perform(
        action('a', () =>
          Promise.all([byHand('undone', 'rollback'), byHand('kept', 'commit')]).then(() => ok()),
        ),
      );
    expect([await t.names(), t.logs]).to.deep.equal([['kept'], []]);
  });

  it('saves nothing of a transaction that was left open, where ctx.db commits it as Knex does', async () => {
    const runtime = t.runtime({ joinKnex: true });
    const leavesOpen = (name, handle) =>
      action(name, async (_p, { db }) =>
        ok(await (await (handle ?? db).transaction())('items').insert({ name })),
      );
    await refused(
      runtime.perform(leavesOpen('own', t.knex)),
      'TRANSACTION_ABORTED',
      /neither committed/,
    );
    await runtime.perform(leavesOpen('ctx.db'));
    expect(`${await t.names()} ${t.logs}`).to.match(
      /^ctx.db warn: .*neither committed nor rolled back/,
    );
  });

  it('keeps the work beside a transaction that is rolled back by hand, or fails the action', async () => {
    const runtime = t.runtime({ joinKnex: true });
    const works = action('works', async (idleMs, { perform }) => {
      const undone = t.knex.transaction().then((trx) =>
        trx('items')
          .insert({ name: 'undone' })
          .then(() => sleep(idleMs))
          .then(() => trx.rollback()),
      );
      const beside = sleep(20)
        .then(() => t.knex('items').where({ name: 'undone' }))
        .then((seen) => perform(addItem, { name: `saw ${seen.length}` }));
      return Promise.all([undone, beside]).then(() => ok());
    });
    await runtime.perform(works, 60);
    await refused(runtime.perform(works, 700), 'TRANSACTION_ABORTED', /not through it/);
    expect(await t.names()).to.deep.equal(['saw 0']);
  });

  it('finishes a transaction that awaits a cached query, started beside it', async () => {
    const [runtime, begun] = [t.runtime({ joinKnex: true }), gate()];
    const works = action('works', () => {
      const cached = begun.then(() => t.knex('items'));
      return t.knex
        .transaction((trx) => (begun.open(), cached.then(() => trx('items').insert({ name: 'a' }))))
        .then(() => ok());
    });
    await runtime.perform(works);
    expect(await t.names()).to.deep.equal(['a']);
  });

  it("runs the listeners of an action's stream in the action", async () => {
    await t.knex('items').insert({ name: 'there' });
    const streams = action(
      'streams',
      () =>
        new Promise((resolve) => {
          const writes = [];
          const write = (name) =>
            writes.push(
              t
                .knex('items')
                .insert({ name })
                .then(() => name),
            );
          t.knex('items')
            .stream()
            .on('data', () => write('data'))
            .on('end', () => (write('end'), resolve(Promise.all(writes).then(fail))));
        }),
    );
    expect([
      (await t.runtime({ joinKnex: true }).perform(streams)).val,
      await t.names(),
    ]).to.deep.equal([['data', 'end'], ['there']]);
  });
});

onEachDatabase('Objection', (t) => {
  it('joins through bindKnex(ctx.db), after bindKnex(knex)', async () => {
    const Item = itemModel();
    await Item.bindKnex(t.knex).query().insert({ name: 'before' });
    const runtime = t.runtime();
    const adds = action('adds', async (_payload, { db }) => {
      await Item.bindKnex(db).query().insert({ name: 'ctx.db' });
      await Item.bindKnex(runtime.db).query().insert({ name: 'runtime.db' });
      return fail(await Item.query(db).resultSize());
    });
    for (let n = 0; n < 2; n++) expect((await runtime.perform(adds)).val).to.equal(3);
    expect([await t.names(), t.logs]).to.deep.equal([['before'], []]);
  });

  for (const joinKnex of [false, true]) {
    it(`finishes startTransaction() with a query beside it, on ${joinKnex ? 'the own instance' : 'runtime.db'}`, async () => {
      const Item = itemModel();
      const runtime = t.runtime({ joinKnex });
      Item.knex(joinKnex ? t.knex : runtime.db);
      const works = action('works', async (end) => {
        const trx = await Item.startTransaction();
        await Item.query(trx).insert({ name: `${end} with` });
        await Item.query().insert({ name: `${end} without` });
        await runtime.perform(addItem, { name: `${end} child` });
        await trx[end]();
        return ok();
      });
      await runtime.perform(works, 'commit');
      expect(t.logs).to.deep.equal([]);
      await runtime.perform(works, 'rollback');
      expect(await t.names()).to.deep.equal(['commit with', 'commit without', 'commit child']);
      expect(t.logs.join()).to.match(/^warn: .*not through it/);
    });
  }
});

onPostgres('Knex transactions', (t) => {
  it("starts a statement's timeout with its turn", async () => {
    const works = action('works', (_payload, { db }) =>
      Promise.all([
        db.transaction((trx) => trx.raw('select pg_sleep(0.8)')),
        ...[db, t.knex].map((handle, value) =>
          sleep(20).then(() => handle('items').insert({ value }).timeout(500, { cancel: true })),
        ),
        ending(
          db.transaction((trx) => trx.raw('select pg_sleep(20)').timeout(50, { cancel: true })),
        ),
      ]).then((results) => ok(results.at(-1))),
    );
    expect((await t.runtime({ joinKnex: true }).perform(works)).val).to.match(/timeout of 50ms/);
    expect(await t.count('items')).to.equal(2);
  });

  it('keeps a read-only one read-only, and no longer', async () => {
    const works = action('works', async (_payload, { db }) => {
      await db.transaction((trx) => trx('items'), { readOnly: true });
      const code = await ending(
        db.transaction((trx) => trx('items').insert({ name: 'refused' }), { readOnly: true }),
      );
      return db('items')
        .insert({ name: 'after' })
        .then(() => ok(code));
    });
    expect([(await t.runtime().perform(works)).val, await t.names()]).to.deep.equal([
      '25006',
      ['after'],
    ]);
  });

  it('never reports success after a commit by hand that saved nothing', async () => {
    const swallows = action('swallows', async (_payload, { db }) => {
      const trx = await db.transaction();
      await trx('items').insert({ name: 'a' });
      await thrownBy(trx('items').insert({ name: 'a' }));
      return trx.commit().then(() => ok());
    });
    await refused(t.runtime().perform(swallows), 'TRANSACTION_ABORTED');
  });
});

onPostgres('Bluebird', (t) => {
  /** Two actions whose callbacks run in one tick. The first fails, and the second succeeds. */
  async function rowsLeft(settings) {
    const Library = Bluebird.getNewLibraryCopy();
    Library.config(settings);
    const runtime = t.runtime();
    const [wakers, bothIn, written] = [[], gate(), []];
    const adds = action('adds', async (name) => {
      const woken = new Library((wake) => wakers.push(wake));
      written.push(woken.then(() => runtime.db('items').insert({ name }).then()));
      if (wakers.length === 2) for (const wake of [...wakers, bothIn.open]) wake();
      await bothIn.then(() => Promise.all(written));
      return name === 'fails' ? fail() : ok();
    });
    await Promise.all(['fails', 'succeeds'].map((name) => runtime.perform(adds, name)));
    return t.names();
  }

  it("runs one action's callback in another's transaction, as the docs warn", async () => {
    expect((await rowsLeft({ asyncHooks: false })).length).to.be.oneOf([0, 2]);
  });

  it('keeps each in its own with `asyncHooks: true`', async () => {
    expect(await rowsLeft({ asyncHooks: true })).to.deep.equal(['succeeds']);
  });
});
