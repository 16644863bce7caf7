import { expect } from 'chai';
import { fail, ok } from 'rdux';
import {
  action,
  addItem,
  boom,
  gate,
  newKey,
  refused,
  seeded,
  sleep,
  thrownBy,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const undoable = (name, down, more) =>
  action(name, (payload) => ok(1, { downPayload: payload ?? {} }), { down, ...more });

onEachDatabase('revert', (t) => {
  const add = async (runtime, name, stream) =>
    (await runtime.perform(addItem, { name }, { meta: { stream } })).action.id;

  async function refusedUnchanged(call, code, message) {
    const before = [await t.dump(), await t.names()];
    await refused(call, code, message);
    expect([await t.dump(), await t.names()]).to.deep.equal(before);
  }

  it('calls down, marks the action, and is itself recorded', async () => {
    const runtime = t.runtime();
    const id = await add(runtime, 'a', 's');
    const outcome = await runtime.revert(id, { meta: { actorId: 'admin' } });
    expect(outcome.ok).to.equal(true);
    expect(outcome.action).to.deep.include({
      name: 'item.add.revert',
      status: 'ok',
      originId: id,
      meta: { actorId: 'admin', stream: 's' },
    });
    expect((await runtime.actions.get(id)).revertedAt).to.be.instanceOf(Date);
    expect(await t.names()).to.deep.equal([]);
  });

  it('changes nothing when down fails or throws', async () => {
    const runtime = t.runtime();
    const stubborn = undoable('stubborn', async (_payload, { db, opts }) => {
      await db('items').insert({ name: 'half' });
      return opts.throws ? boom() : fail('no');
    });
    const { id } = (await runtime.perform(stubborn)).action;
    expect(await runtime.revert(id)).to.deep.equal({ ok: false, val: 'no', action: null });
    await thrownBy(runtime.revert(id, { opts: { throws: true } }));
    expect([await t.names(), (await runtime.actions.get(id)).revertedAt]).to.deep.equal([[], null]);
    expect(await t.statuses()).to.deep.equal(['stubborn ok', 'stubborn.revert failed']);
  });

  it('refuses each action that has no undo, and changes nothing', async () => {
    const runtime = t.runtime();
    const idOf = async (performer) =>
      (await runtime.perform(performer, undefined, { meta: { stream: performer.name } })).action.id;
    const parentId = await idOf(
      action('parent', (_p, { perform }) => perform(addItem, { name: 'child' })),
    );
    const [child] = await t.actions({ parentId });
    const reverted = await add(runtime, 'a', 's');
    const revert = await runtime.revert(reverted);
    const cases = [
      [await idOf(undoable('no.down')), 'NOT_REVERTIBLE', /no `down`/],
      [
        await idOf(action('no.payload', () => ok(), { down: boom })),
        'NOT_REVERTIBLE',
        /downPayload/,
      ],
      [
        await idOf(action('failed', () => fail(1, { save: true }), { down: boom })),
        'NOT_REVERTIBLE',
        /'failed'/,
      ],
      [(await runtime.store(addItem, {})).id, 'NOT_REVERTIBLE', /'pending'/],
      [child.id, 'NOT_REVERTIBLE', new RegExp(parentId)],
      [revert.action.id, 'NOT_REVERTIBLE', /retry/],
      [reverted, 'ALREADY_REVERTED'],
      ['nonsense', 'NOT_FOUND'],
    ];
    for (const [id, code, message] of cases)
      await refusedUnchanged(runtime.revert.bind(null, id), code, message);
    const unknown = await add(runtime, 'b', 'other');
    await refusedUnchanged(
      () => t.runtime().revert(unknown),
      'NOT_REGISTERED',
      /'item\.add'.*`register`/,
    );
  });

  it('is blocked by newer actions in its stream, or anywhere if it has none', async () => {
    const runtime = t.runtime();
    const loose = await add(runtime, 'loose');
    const [first, second] = [
      await add(runtime, '1', { a: 1, b: 2 }),
      await add(runtime, '2', { b: 2, a: 1 }),
    ];
    const elsewhere = await add(runtime, 'elsewhere', 'other');
    await runtime.perform(
      action('failed', () => fail(1, { save: true })),
      1,
      { meta: { stream: { a: 1, b: 2 } } },
    );
    await refusedUnchanged(() => runtime.revert(first), 'NEWER_ACTIONS', new RegExp(second));
    await runtime.revert(second);
    await runtime.revert(first);
    await refusedUnchanged(() => runtime.revert(loose), 'NEWER_ACTIONS', /meta\.stream/);
    await runtime.revert(elsewhere);
    await runtime.revert(loose);
    expect(await t.names()).to.deep.equal([]);
  });

  it('goes by the order of commits, not of starts', async () => {
    const runtime = t.runtime();
    const [reached, release] = [gate(), gate()];
    const slow = action(
      'slow',
      () => (reached.open(), release.then(() => ok(1, { downPayload: {} }))),
      { down() {}, transaction: t.postgres },
    );
    const startedFirst = runtime.perform(slow, 1, { meta: { stream: 's' } });
    await reached;
    const committedFirst = await add(runtime, 'a', 's');
    release.open();
    const { id } = (await startedFirst).action;
    await refused(runtime.revert(committedFirst), 'NEWER_ACTIONS');
    expect((await runtime.revert(id)).ok).to.equal(true);
  });

  it('waits for an action in flight in its stream, and then sees it', async () => {
    const runtime = t.runtime();
    const id = await add(runtime, 'a', 's');
    const [reached, release] = [gate(), gate()];
    const inFlight = runtime.perform(
      action('slow', () => (reached.open(), release.then(() => ok()))),
      1,
      { meta: { stream: 's' } },
    );
    await reached;
    const reverting = refused(
      t.runtime({ knex: t.connect(), register: [addItem] }).revert(id),
      'NEWER_ACTIONS',
    );
    await sleep(100);
    release.open();
    await Promise.all([inFlight, reverting]);
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      ['a'],
      ['item.add ok', 'slow ok'],
    ]);
  });

  it('gives a typed refusal to the loser of two reverts made inside actions of the same stream', async () => {
    const runtime = t.runtime();
    const id = await add(runtime, 'a', 's');
    const undoes = action('undoes', () => sleep(30).then(() => runtime.revert(id)));
    const endings = await Promise.allSettled(
      [1, 2].map(() => runtime.perform(undoes, 1, { meta: { stream: 's' } })),
    );
    // Once the winner has committed, it is also a newer action.
    expect(endings.map(({ reason }) => reason?.code ?? '').join('')).to.be.oneOf([
      'ALREADY_REVERTED',
      'NEWER_ACTIONS',
    ]);
  });

  it('follows a stream that the performer sets', async () => {
    const runtime = t.runtime();
    const id = await add(runtime, 'a', 's');
    await runtime.perform(action('joins', (_payload, { meta }) => ok((meta.stream = 's'))));
    await refused(runtime.revert(id), 'NEWER_ACTIONS');
  });

  it('reverts the committed child of a parent that failed', async () => {
    const runtime = t.runtime();
    await runtime.perform(
      action('parent', (_p, { perform }) => perform(addItem, { name: 'a' }).then(() => fail()), {
        transaction: false,
      }),
    );
    await runtime.revert((await t.actions({ name: 'item.add' }))[0].id);
    expect(await t.names()).to.deep.equal([]);
  });

  describe('with children', () => {
    const parentOf = (children, options) =>
      action(
        'parent',
        async (_payload, { perform }) => {
          for (const [index, child] of children.entries())
            await perform(child, { name: `c${index}` });
          return ok(1, { downPayload: {} });
        },
        {
          down: async (_payload, ctx) => (
            await ctx.revertNested(options),
            ok(ctx.nested.map(({ payload }) => payload.name))
          ),
        },
      );

    it('lists them oldest first, and reverts them newest first', async () => {
      const order = [];
      const child = undoable('child', ({ name }) => order.push(name));
      const runtime = t.runtime();
      const { val, action: revert } = await runtime.revert(
        (await runtime.perform(parentOf([child, child, child]))).action.id,
      );
      expect([val, order]).to.deep.equal([
        ['c0', 'c1', 'c2'],
        ['c2', 'c1', 'c0'],
      ]);
      expect(
        (await t.actions({ name: 'child' })).filter(({ revertedAt }) => revertedAt),
      ).to.have.length(3);
      expect(await t.actions({ parentId: revert.id })).to.have.length(3);
      await refused(
        runtime.retry((await t.actions({ name: 'child' }))[0].id),
        'NOT_RETRYABLE',
        /a part of/,
      );
    });

    it('reverts none if one declines or has no undo, unless told to skip those', async () => {
      const perform = async (runtime, ...args) =>
        (await runtime.perform(parentOf(...args))).action.id;
      const runtimes = [t.runtime(), t.runtime(), t.runtime()];
      const declining = await perform(runtimes[0], [
        undoable('declines', () => fail('no')),
        addItem,
      ]);
      expect(await runtimes[0].revert(declining)).to.include({ ok: false, val: 'no' });
      const partial = await perform(runtimes[1], [undoable('none'), undoable('none2'), addItem]);
      await refusedUnchanged(() => runtimes[1].revert(partial), 'NOT_REVERTIBLE', /none2/);
      await runtimes[2].revert(
        await perform(runtimes[2], [addItem, undoable('none')], { skipIrreversible: true }),
      );
      expect(await t.names()).to.deep.equal(['c1', 'c2']);
    });
  });

  it("never restores a password hash as '[FILTERED]'", async () => {
    const restored = [];
    const down = ({ password_hash }) => restored.push(password_hash);
    const runtime = t.runtime({ keys: [newKey('k')] });
    const plain = await runtime.perform(undoable('plain', down), { password_hash: 'old-hash' });
    await refusedUnchanged(
      () => runtime.revert(plain.action.id),
      'PAYLOAD_FILTERED',
      /keepSecrets/,
    );
    await runtime.revert(
      (
        await runtime.perform(undoable('kept', down, { keepSecrets: true }), {
          password_hash: 'old-hash',
        })
      ).action.id,
    );
    expect(restored).to.deep.equal(['old-hash']);
    expect(await t.dump()).not.to.include('old-hash');
  });

  it('matches an in-memory undo stack over random performs, reverts and redos', async () => {
    const runtime = t.runtime();
    const random = seeded(20261220);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const streams = ['a', { user: 1 }, ['c']].map((stream) => ({ stream, stack: [], all: [] }));
    const outcomes = new Set();
    const attempt = (call) =>
      call.then(
        ({ action }) => ({ id: action.id, code: 'done' }),
        ({ code }) => ({ code }),
      );

    for (let step = 0; step < 300; step++) {
      const { stream, stack, all } = pick(streams);
      const move = all.length === 0 ? 'perform' : pick(['perform', 'revert', 'revert', 'redo']);
      const target = random() < 0.5 ? (stack.at(-1) ?? pick(all)) : pick(all);
      let expected = 'done';
      let actual;
      if (move === 'perform') {
        actual = await attempt(
          runtime.perform(addItem, { name: `n${step}` }, { meta: { stream } }),
        );
        all.push({ id: actual.id, name: `n${step}` });
        stack.push(all.at(-1));
      } else if (move === 'revert') {
        if (!stack.includes(target)) expected = 'ALREADY_REVERTED';
        else if (stack.at(-1) !== target) expected = 'NEWER_ACTIONS';
        else stack.pop();
        actual = await attempt(runtime.revert(target.id));
      } else {
        actual = await attempt(runtime.retry(target.id));
        if (stack.includes(target) || target.redone) expected = 'NOT_RETRYABLE';
        else {
          target.redone = true;
          all.push({ id: actual.id, name: target.name });
          stack.push(all.at(-1));
        }
      }
      expect(actual.code, `step ${step}: ${move}`).to.equal(expected);
      expect(await t.names()).to.have.members(
        streams.flatMap((one) => one.stack.map(({ name }) => name)),
      );
      outcomes.add(`${move} ${expected}`);
    }
    expect(outcomes.size, 'every outcome came up').to.equal(6);
  });
});
