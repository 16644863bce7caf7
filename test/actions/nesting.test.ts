import { expect } from 'chai';
import { fail, ok } from 'rdux';
import { action, addItem, boom, gate, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const addsThen = (name, finish) =>
  action(name, async (payload, { db }) => {
    await db('items').insert({ name: payload?.name ?? name });
    await sleep(2);
    return finish();
  });

onEachDatabase('nesting', (t) => {
  it("gives a child parentId and the parent's meta, through ctx or the runtime", async () => {
    const runtime = t.runtime();
    const parent = action('parent', async (_payload, ctx) => {
      ctx.meta.added = true;
      await ctx.perform(addItem, { name: 'a' });
      return runtime.perform(addItem, { name: 'b' }, { meta: { own: 1 } });
    });
    const { action: record, val } = await runtime.perform(parent, null, { meta: { actorId: 'u' } });
    expect(val).to.deep.equal({ name: 'b' });
    expect((await t.actions({ parentId: record.id })).map(({ meta }) => meta)).to.deep.equal([
      { actorId: 'u', added: true },
      { actorId: 'u', added: true, own: 1 },
    ]);
  });

  it('undoes only the child that fails or throws', async () => {
    const parent = action('parent', async (_payload, { db, perform }) => {
      await db('items').insert({ name: 'before' });
      await perform(addsThen('declines', fail));
      await perform(addsThen('throws', boom)).catch(() => undefined);
      await perform(addItem, { name: 'before' }).catch(() => undefined);
      await db('items').insert({ name: 'after' });
      return ok();
    });
    await t.runtime().perform(parent);
    expect(await t.names()).to.deep.equal(['before', 'after']);
    expect(await t.statuses()).to.deep.equal(['parent ok', 'throws failed', 'item.add failed']);
  });

  it('keeps the children of a parent that rolls back and is kept', async () => {
    const saved = [];
    const middle = action('middle', async (_payload, { perform }) => {
      await perform(addItem, { name: 'deep' });
      return ok(1, { afterSave: () => saved.push('middle') });
    });
    const declines = addsThen('declines', () =>
      fail(1, { save: true, afterSave: () => saved.push('declines') }),
    );
    const parent = action('parent', async (_payload, { perform }) => {
      await perform(middle);
      await perform(declines);
      boom();
    });
    await thrownBy(t.runtime().perform(parent));
    expect(await t.statuses()).to.deep.equal([
      'parent failed',
      'middle rolled_back',
      'item.add rolled_back',
      'declines failed',
    ]);
    const [top, mid, deep] = await t.actions();
    expect([mid.parentId, deep.parentId]).to.deep.equal([top.id, mid.id]);
    expect([await t.names(), saved]).to.deep.equal([[], ['declines']]);
  });

  it('removes the children of a parent that is not kept', async () => {
    await t
      .runtime()
      .perform(
        action('parent', (_p, { perform }) => perform(addItem, { name: 'a' }).then(() => fail())),
      );
    expect([await t.names(), await t.actions()]).to.deep.equal([[], []]);
  });

  it('always keeps a parent whose children committed', async () => {
    const call = (_payload, { perform }) => perform(addItem, { name: 'a' }).then(() => fail());
    await t.runtime().perform(action('parent', call, { transaction: false }));
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      ['a'],
      ['parent failed', 'item.add ok'],
    ]);
  });

  it('keeps a parent whose child asked for no transaction, and so may have called a service', async () => {
    const calls = action('calls', (_payload, { note }) => note({ charge: 1 }).then(() => ok()), {
      transaction: false,
    });
    await t
      .runtime()
      .perform(action('parent', (_p, { perform }) => perform(calls).then(() => fail())));
    expect((await t.actions()).map(({ status, result }) => [status, result])).to.deep.equal([
      ['failed', null],
      ['rolled_back', { charge: 1 }],
    ]);
  });

  it("runs a child's afterSave only after the outermost commit", async () => {
    const order = [];
    const child = action('child', () => ok(1, { afterSave: () => order.push('afterSave') }));
    await t
      .runtime()
      .perform(
        action('parent', (_p, { perform }) => perform(child).then(() => ok(order.push('parent')))),
      );
    expect(order).to.deep.equal(['parent', 'afterSave']);
  });

  it("lets siblings under Promise.all stand or fall alone, beside the parent's own writes", async () => {
    const [stands, falls] = [addsThen('stands', ok), addsThen('falls', fail)];
    const parent = action('parent', async (_payload, { db, perform }) => {
      const own = async () => {
        for (let n = 0; n < 10; n++)
          await sleep(1).then(() => db('items').insert({ name: `own${n}` }));
      };
      await Promise.all([
        perform(stands, { name: 'a' }),
        perform(falls, { name: 'b' }),
        perform(stands, { name: 'c' }),
        own(),
      ]);
      return ok();
    });
    await t.runtime().perform(parent);
    expect(await t.names()).to.have.members(['a', 'c', ...times(10, (n) => `own${n}`)]);
  });

  it("lets a child use its parent's handle", async () => {
    const child = action('child', async (_payload, { opts }) =>
      fail(await opts.db('items').insert({ name: 'a' })),
    );
    await t
      .runtime()
      .perform(
        action('parent', (_p, { db, perform }) =>
          perform(child, 1, { opts: { db } }).then(() => ok()),
        ),
      );
    expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['parent ok']]);
  });

  it('waits for a child that the parent did not await', async () => {
    await t
      .runtime()
      .perform(action('parent', (_p, { perform }) => (perform(addsThen('slow', ok)), ok())));
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      ['slow'],
      ['parent ok', 'slow ok'],
    ]);
  });

  it('makes a call after the parent has ended a top-level action', async () => {
    const runtime = t.runtime();
    const ended = gate();
    let late;
    const parent = action('parent', (_payload, ctx) => {
      late = ended.then(() =>
        Promise.all([
          ctx.perform(addItem, { name: 'a' }),
          runtime.perform(addItem, { name: 'b' }),
          thrownBy(ctx.db('items')),
        ]),
      );
      return fail();
    });
    await runtime.perform(parent);
    ended.open();
    const [a, b, error] = await late;
    expect([a.action.parentId, b.action.parentId, error.code]).to.deep.equal([
      null,
      null,
      'TRANSACTION_ENDED',
    ]);
    expect(await t.names()).to.have.members(['a', 'b']);
  });

  it("runs every runtime method in the action's transaction", async () => {
    const runtime = t.runtime();
    const { action: first } = await runtime.perform(addItem, { name: 'first' });
    const parent = action('parent', async () => {
      await runtime.db('items').insert({ name: 'direct' });
      await runtime.revert(first.id);
      await runtime.run((await runtime.store(addItem, { name: 'stored' })).id);
      await runtime.enqueue(addItem, { name: 'queued' });
      return fail([
        await runtime.db('items').orderBy('id').pluck('name'),
        (await runtime.actions.find()).items.length,
      ]);
    });
    expect((await runtime.perform(parent)).val).to.deep.equal([['direct', 'stored'], 5]);
    expect([await t.names(), await t.actions(), await t.count('rdux_jobs')]).to.deep.equal([
      ['first'],
      [first],
      0,
    ]);
  });

  it('refuses actions nested past the limit', async () => {
    const forever = action('forever', (_payload, { perform }) => perform(forever));
    await refused(
      t.runtime({ limits: { nesting: 3 } }).perform(forever),
      'NESTING_TOO_DEEP',
      /limits\.nesting/,
    );
    expect(await t.statuses()).to.deep.equal(times(3, () => 'forever failed'));
  });

  it('finishes 50 concurrent actions with children on a pool of one', async () => {
    const runtime = t.runtime({ knex: t.connect({ pool: { min: 1, max: 1 } }) });
    const parent = action('parent', (n, { perform }) =>
      Promise.all(['a', 'b'].map((letter) => perform(addItem, { name: letter + n }))).then(() =>
        ok(),
      ),
    );
    await Promise.all(times(50, (n) => runtime.perform(parent, n)));
    expect([await t.count('items'), await t.count('rdux_actions', { status: 'ok' })]).to.deep.equal(
      [100, 150],
    );
  });
});
