import { expect } from 'chai';
import { defineEvent, fail, ok } from 'rdux';
import { z } from 'zod';
import { accounts, createAccounts, opened } from '../entities/shared';
import {
  action,
  addItem,
  boom,
  ending,
  eventually,
  gate,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

onEachDatabase("the end of the caller's transaction", (t) => {
  const SECOND_HALVES = {
    'ctx.db': (_runtime, { db }) => db('items').insert({ name: 'credit' }),
    'runtime.db': ({ db }) => db('items').insert({ name: 'credit' }),
    'runtime.perform': ({ perform }) => perform(addItem, { name: 'credit' }),
    'no more writes': () => undefined,
  };

  for (const end of ['commit', 'rollback']) {
    for (const [how, secondHalf] of Object.entries(SECOND_HALVES)) {
      it(`leaves nothing of an action that a ${end} cuts off before ${how}`, async () => {
        const runtime = t.runtime();
        const [reached, release] = [gate(), gate()];
        const transfer = action('transfer', async (_payload, ctx) => {
          await ctx.db('items').insert({ name: 'debit' });
          await (reached.open(), release);
          return ok(await secondHalf(runtime, ctx));
        });
        const trx = await t.knex.transaction();
        await trx('items').insert({ name: 'own' });
        const call = refused(
          runtime.perform(transfer, 1, { trx, idempotencyKey: 'k' }),
          'TRANSACTION_ENDED',
        );
        await reached;
        await trx[end]();
        release.open();
        await call;
        expect([await t.names(), await t.statuses()]).to.deep.equal([
          end === 'commit' ? ['own'] : [],
          ['transfer failed'],
        ]);
        expect(await t.count('rdux_actions', { holds_key: true })).to.equal(0);
      });
    }

    it(`runs nothing whose input was still being checked at a ${end}`, async () => {
      const runtime = t.runtime();
      await runtime.perform(action('warms up', () => fail()));
      const release = gate();
      const input = z.object({}).refine(() => release.then(() => true));
      const checked = action(
        'checked',
        async (_p, { db }) => ok(await db('items').insert({ name: 'a' })),
        { input },
      );
      const trx = await t.knex.transaction();
      const calls = [
        runtime.perform(checked, {}, { trx }),
        runtime.store(checked, {}, { trx }),
        runtime.emit(defineEvent({ name: 'checked', data: input }), { data: {}, trx }),
      ].map(ending);
      await sleep(30);
      await trx[end]();
      release.open();
      expect(await Promise.all(calls)).to.deep.equal(times(3, () => 'TRANSACTION_ENDED'));
      expect([await t.names(), await t.statuses(), await t.count('rdux_events')]).to.deep.equal([
        [],
        ['checked failed'],
        0,
      ]);
    });
  }

  it('is all or nothing wherever in an action the commit falls', async () => {
    const runtime = t.runtime();
    const pair = action('pair', async (n, { db, perform }) => {
      await db('items').insert({ name: `a${n}`, value: n });
      return perform(addItem, { name: `b${n}`, value: n });
    });
    const seen = new Set();
    for (let n = 1; n <= 12; n++) {
      let [count, call] = [0];
      const reached = gate();
      const listen = () => ++count === n && reached.open();
      await runtime.db.transaction(async () => {
        t.knex.on('query', listen);
        call = ending(runtime.perform(pair, n));
        await Promise.race([reached, call]);
      });
      t.knex.off('query', listen);
      const outcome = await call;
      const records = (await t.actions({ name: 'pair', status: 'ok' })).filter(
        ({ payload }) => payload === n,
      );
      expect(
        [await t.count('items', { value: n }), records.length],
        `${n} ${outcome}`,
      ).to.deep.equal(outcome === 'done' ? [2, 1] : [0, 0]);
      seen.add(outcome);
    }
    expect([...seen]).to.have.members(['done', 'TRANSACTION_ENDED']);
  });

  it("cuts off an action in one of the caller's savepoints, which goes on", async () => {
    const runtime = t.runtime();
    const [reached, release] = [gate(), gate()];
    const slow = action('slow', async (_payload, { db }) => {
      await db('items').insert({ name: 'half' });
      return (reached.open(), release.then(() => ok()));
    });
    await t.knex.transaction(async (outer) => {
      let call;
      await outer.transaction(async (trx) => {
        call = ending(runtime.perform(slow, 1, { trx }));
        await reached;
      });
      release.open();
      expect(await call).to.equal('TRANSACTION_ENDED');
      await runtime.perform(addItem, { name: 'next' }, { trx: outer });
    });
    await eventually(async () => (await t.actions()).length === 2);
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      ['next'],
      ['slow failed', 'item.add ok'],
    ]);
  });

  it("takes turns with the caller's nested transactions, whichever of them fails", async () => {
    const runtime = t.runtime();
    const pair = action('pair', async ([name, finish], { db }) => {
      await db('items').insert({ name: `${name} debit` });
      await sleep(40);
      await db('items').insert({ name: `${name} credit` });
      return { ok, fail }[finish]();
    });
    const nested = (trx, name, finish) =>
      sleep(15).then(() =>
        ending(
          trx.transaction((inner) =>
            inner('items')
              .insert({ name })
              .then(() => sleep(40))
              .then(finish),
          ),
        ),
      );
    await t.knex.transaction(async (trx) => {
      await Promise.all([
        runtime.perform(pair, ['kept', 'ok'], { trx }),
        nested(trx, 'undone', () => boom()),
      ]);
      await Promise.all([
        runtime.perform(pair, ['undone', 'fail'], { trx }),
        nested(trx, 'nested', () => 1),
      ]);
    });
    expect(await t.names()).to.have.members(['kept debit', 'kept credit', 'nested']);
  });

  it("tells the inside of the caller's nested callback from what runs beside it", async () => {
    const runtime = t.runtime();
    await t.knex.transaction(async (trx) => {
      await runtime.perform(addItem, { name: 'first' }, { trx });
      const nested = trx.transaction(
        async () => {
          await sleep(400);
          await trx('items').insert({ name: 'undone' });
          await runtime.perform(addItem, { name: 'undone too' }, { trx });
          boom();
        },
        { enforceForeignCheck: false },
      );
      await Promise.all([
        thrownBy(nested),
        sleep(20).then(() => runtime.perform(addItem, { name: 'beside' }, { trx })),
      ]);
    });
    expect([await t.names(), t.logs]).to.deep.equal([['first', 'beside'], []]);
  });

  it('reports a failed commit that no one awaits only through the transaction', async () => {
    if (!t.postgres) await t.knex.raw('pragma foreign_keys = on');
    await t.knex.raw(
      'create table parts (item integer references items (id) deferrable initially deferred)',
    );
    const unhandled = [];
    const note = (error) => unhandled.push(error);
    process.on('unhandledRejection', note);
    t.onClose(() => void process.off('unhandledRejection', note));
    const error = await thrownBy(
      t.runtime().db.transaction(
        (trx) =>
          void trx('parts')
            .insert({ item: 9 })
            .then(() => void trx.commit()),
      ),
    );
    await sleep(20);
    expect([/foreign key/i.test(error.message), unhandled]).to.deep.equal([true, []]);
  });

  it('saves nothing where a nested transaction from before the call ends in the middle of an action', async () => {
    const runtime = t.runtime();
    const [reached, release] = [gate(), gate()];
    const slow = action(
      'slow',
      (_p, { db }) => (
        reached.open(),
        release.then(() => db('items').insert({ name: 'half' })).then(() => ok())
      ),
    );
    const error = await thrownBy(
      t.knex.transaction(async (trx) => {
        const nested = await trx.transaction();
        const call = ending(runtime.perform(slow, 1, { trx }));
        await reached.then(() => nested.rollback());
        release.open();
        expect(await call).to.equal('TRANSACTION_ABORTED');
      }),
    );
    expect([error.code, await t.names()]).to.deep.equal(['TRANSACTION_ABORTED', []]);
  });

  it('commits a nested transaction that was left open with the one around it', async () => {
    await t.knex.transaction(async (outer) =>
      t.runtime().perform(addItem, { name: 'a' }, { trx: await outer.transaction() }),
    );
    expect([await t.names(), await t.statuses()]).to.deep.equal([['a'], ['item.add ok']]);
  });

  it('refuses the late write of an action that the caller rolled back afterwards', async () => {
    const runtime = t.runtime();
    const ended = gate();
    let late;
    const trx = await t.knex.transaction();
    await runtime.perform(
      action('a', () =>
        ok(void (late = ending(ended.then(() => runtime.db('items').insert({ name: 'late' }))))),
      ),
      1,
      { trx },
    );
    await trx.rollback();
    ended.open();
    expect([await late, await t.names()]).to.deep.equal(['TRANSACTION_ENDED', []]);
  });
});

onPostgres('locks in a long transaction', (t) => {
  const locksIn = async (db) =>
    Number(
      (
        await db.raw(
          `select count(*) from pg_locks where pid = pg_backend_pid() and locktype = 'advisory'`,
        )
      ).rows[0].count,
    );
  const meta = { stream: 's' };

  it('has no deadlock between a `trx` and another action on one row and stream, and keeps the order of commits', async () => {
    const runtime = t.runtime();
    await t.knex('items').insert({ name: 'counter', value: 0 });
    const bump = action(
      'bump',
      async (_p, { db }) =>
        ok(await db('items').where({ name: 'counter' }).increment('value'), { downPayload: {} }),
      { down() {} },
    );
    const trx = await t.knex.transaction();
    const last = await runtime.perform(addItem, { name: 'a' }, { trx, meta });
    const first = await runtime.perform(bump, 1, { meta });
    const alsoLast = await runtime.perform(bump, 1, { trx, meta });
    await trx.commit();
    expect(await t.knex('items').where({ name: 'counter' }).pluck('value')).to.deep.equal([2]);
    await runtime.revert(alsoLast.action.id);
    await refused(runtime.revert(first.action.id), 'NEWER_ACTIONS');
    await runtime.revert(last.action.id);
    await runtime.revert(first.action.id);
  });

  it('takes no lock for each keyed emit', async () => {
    const imported = defineEvent({ name: 'imported' });
    const imports = action('import', async (_payload, { emit, db }) => {
      for (let n = 0; n < 200; n++) await emit(imported, { idempotencyKey: `row ${n % 150}` });
      return ok(await locksIn(db));
    });
    expect([(await t.runtime().perform(imports)).val, await t.count('rdux_events')]).to.deep.equal([
      0, 150,
    ]);
  });

  it('still gives racing actions one event for one key', async () => {
    await createAccounts(t.knex);
    await t.knex.raw('create unique index on accounts (name)');
    const runtime = t.runtime({ register: [accounts] });
    const emits = action('emits', async ([type, options], { emit }) => {
      const { event, replayed } = await emit({ opened, plain }[type], {
        ...options,
        idempotencyKey: 'k',
      });
      return sleep(50).then(() => ok([event.id, replayed]));
    });
    const plain = defineEvent({ name: 'plain' });
    for (const call of [
      ['plain'],
      ['opened', { data: { name: 'a' } }],
      ['opened', { id: 50, data: {} }],
    ]) {
      const vals = (await Promise.all(times(6, () => runtime.perform(emits, call)))).map(
        ({ val }) => val,
      );
      expect([
        new Set(vals.map(([id]) => id)).size,
        vals.filter(([, replayed]) => replayed).length,
      ]).to.deep.equal([1, 5]);
    }
    expect([await t.count('rdux_events'), await t.count('accounts')]).to.deep.equal([3, 2]);
  });

  it('takes no lock for each stream, and still keeps reverts out', async () => {
    const runtime = t.runtime();
    const older = await runtime.perform(addItem, { name: 'older' }, { meta: { stream: 149 } });
    const trx = await t.knex.transaction();
    for (let stream = 0; stream < 150; stream++)
      await runtime.perform(addItem, { name: `n${stream}` }, { trx, meta: { stream } });
    const locks = await locksIn(trx);
    const reverting = ending(runtime.revert(older.action.id));
    await sleep(150);
    await trx.commit();
    expect(locks).to.be.within(25, 56);
    expect(await reverting).to.equal('NEWER_ACTIONS');
  });

  it('lets two transactions with many streams each share a row', async () => {
    const runtime = t.runtime();
    await t.knex('items').insert({ name: 'counter', value: 0 });
    const [first, second] = await Promise.all([t.knex.transaction(), t.knex.transaction()]);
    const imports = async (trx, from) => {
      for (let n = from; n < from + 40; n++)
        await runtime.perform(addItem, { name: `n${n}` }, { trx, meta: { stream: n } });
    };
    const count = (trx) =>
      trx('items')
        .where({ name: 'counter' })
        .increment('value')
        .then(() => undefined);
    await count(first);
    await imports(second, 0);
    await Promise.all([count(second).then(second.commit), imports(first, 100).then(first.commit)]);
    expect(await t.count('items')).to.equal(81);
  });

  it('gives an emit on its own the event of an action that it raced with one key', async () => {
    const [runtime, plain, emitted] = [t.runtime(), defineEvent({ name: 'plain' }), gate()];
    const emits = action('emits', (_p, { emit }) =>
      emit(plain, { idempotencyKey: 'k' })
        .then(emitted.open)
        .then(() => sleep(150))
        .then(() => ok()),
    );
    const [, alone] = await Promise.all([
      runtime.perform(emits),
      emitted.then(() => runtime.emit(plain, { idempotencyKey: 'k' })),
    ]);
    expect([alone.replayed, await t.count('rdux_events')]).to.deep.equal([true, 1]);
  });

  it('rejects a commit by hand that saved nothing', async () => {
    const trx = await t.knex.transaction();
    await t.runtime().perform(addItem, { name: 'a' }, { trx });
    await ending(trx('items').insert({ name: 'a' }));
    await refused(trx.commit(), 'TRANSACTION_ABORTED');
  });

  it('tells the caller that a commit saved nothing, after an error that it caught', async () => {
    const runtime = t.runtime();
    const error = await thrownBy(
      t.knex.transaction(async (trx) => {
        await runtime.perform(addItem, { name: 'a' }, { trx });
        await ending(trx('items').insert({ name: 'a' }));
      }),
    );
    expect([error.code, await t.names(), await t.actions()]).to.deep.equal([
      'TRANSACTION_ABORTED',
      [],
      [],
    ]);
  });
});
