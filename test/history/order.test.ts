import { expect } from 'chai';
import { ok } from 'rdux';
import { migration } from 'rdux/migrations';
import { counted, createAccounts, event } from '../entities/shared';
import { action, boom, gate, refused, seeded, sleep, thrownBy } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { asFirstRelease, namesIn, resource, touch, tracks, withClockOff } from './shared';

const HOUR = 3_600_000;
const emits = (name, more = {}) =>
  action(name, async (_payload, { emit }) => ok(await emit(counted, { id: 1 })), more);
const does = (name, steps, more = {}) =>
  action(name, async (_payload, ctx) => (await steps(ctx), ok()), more);

onEachDatabase("the order of a row's history", (t) => {
  let runtime;
  const history = (filter = {}) => namesIn(runtime.actions, { resource, ...filter });
  const behind = (performer) => withClockOff(-HOUR, () => runtime.perform(performer));
  beforeEach(async () => {
    await createAccounts(t.knex);
    runtime = t.runtime();
  });

  it('is that of the changes, where an action was stored early or a clock is behind', async () => {
    const stored = await runtime.store(tracks('stored'));
    await runtime.perform(tracks('first'), null, { meta: { actorId: 7 } });
    await behind(tracks('behind'));
    await runtime.run(stored.id);
    const all = ['first', 'behind', 'stored'];
    const check = async () => {
      expect(await history()).to.deep.equal(all);
      expect(await history({ name: ['stored', 'behind'], status: 'ok' })).to.deep.equal(
        all.slice(1),
      );
      expect(await history({ actorId: 7 })).to.deep.equal(['first']);
      expect(await history({ since: '30min' })).to.deep.equal(['first', 'stored']);
      expect(await history({ until: '30min' })).to.deep.equal(['behind']);
    };
    await check();
    await asFirstRelease(t);
    await check();
  });

  it("is that of an entity's versions, for its events and for their actions", async () => {
    const [a, b, c] = ['a', 'b', 'c'].map((name) => event(name, { apply: () => ({ name }) }));
    const emitting = (type) => does(type.name, ({ emit }) => emit(type, { id: 1 }));
    await runtime.perform(emitting(a));
    await behind(emitting(b));
    await runtime.emit(counted, { id: 2 });
    await runtime.perform(emitting(c));
    const events = (filter) => namesIn(runtime.events, filter);
    expect(await history()).to.deep.equal(['a', 'b', 'c']);
    expect(await events({ entity: 'account', entityId: 1 })).to.deep.equal(['a', 'b', 'c']);
    expect(await events({ entityId: '1', name: ['a', 'b'] })).to.deep.equal(['a', 'b']);
    expect(await events({ entity: 'account', entityId: [1, 2] })).to.deep.equal([
      'a',
      'b',
      'counted',
      'c',
    ]);
    expect(await events({ entity: 'account', entityId: 1, until: '30min' })).to.deep.equal(['b']);
  });

  for (const [how, change, child] of [
    ['tracks', async (ctx) => touch(ctx), tracks],
    ['emits', ({ emit }) => emit(counted, { id: 1 }), emits],
    ['emits, and its child tracks', ({ emit }) => emit(counted, { id: 1 }), tracks],
    ['tracks, and its child emits', async (ctx) => touch(ctx), emits],
  ] as const) {
    it(`has a parent at its last change, where it ${how}`, async () => {
      const middle = does('middle', ({ perform }) => perform(child('grandchild')));
      await runtime.perform(does('before', (ctx) => change(ctx).then(() => ctx.perform(middle))));
      await behind(
        does('both', async (ctx) => {
          await change(ctx);
          await ctx.perform(child('child'));
          await change(ctx);
        }),
      );
      expect(await history()).to.deep.equal(['before', 'grandchild', 'child', 'both']);
      expect(await t.count('rdux_action_resources', { commit_order: null })).to.equal(0);
    });
  }

  it('places the children that the first release stored by their transaction', async () => {
    const middle = does('middle', ({ perform }) => perform(tracks('grandchild')));
    await runtime.perform(tracks('first'));
    await behind(does('parent', ({ perform }) => perform(middle)));
    await asFirstRelease(t);
    await runtime.perform(tracks('last'));
    expect(await history()).to.deep.equal(['first', 'grandchild', 'last']);
  });

  it('shows an action the children that it has had so far', async () => {
    await runtime.perform(tracks('first'));
    const { val } = await behind(
      action('parent', async (_payload, { perform }) => {
        await perform(tracks('child'));
        return ok(await history());
      }),
    );
    expect(val).to.deep.equal(['first', 'child']);
  });

  it("follows the actions in a caller's transaction", async () => {
    await runtime.perform(tracks('first'));
    await t.knex.transaction(async (trx) => {
      const parent = does('parent', ({ perform }) => perform(tracks('child')));
      for (const performer of [emits('a'), tracks('b'), parent, emits('c')])
        await runtime.perform(performer, null, { trx });
    });
    await behind(tracks('last'));
    expect(await history()).to.deep.equal(['first', 'a', 'b', 'child', 'c', 'last']);
  });

  for (const fails of [false, true]) {
    it(`has an action with no transaction where it tracked, if it ${fails ? 'fails' : 'succeeds'}`, async () => {
      const [early, late, ending] = [gate(), gate(), gate()];
      const steps = async (ctx) => {
        await early;
        touch(ctx);
        await ctx.db('items');
        late.open();
        await ending;
        if (fails) boom();
      };
      const slow = runtime.perform(does('slow', steps, { transaction: false })).catch(() => null);
      await runtime.perform(tracks('first'));
      early.open();
      await late;
      await runtime.perform(tracks('last'));
      ending.open();
      await slow;
      expect(await history()).to.deep.equal(['first', 'slow', 'last']);
    });
  }

  it('keeps the event of a failed action with no transaction below what follows', async () => {
    await runtime.perform(tracks('first'));
    const steps = ({ emit }) => emit(counted, { id: 1 }).then(() => boom());
    await thrownBy(runtime.perform(does('failed', steps, { transaction: false })));
    await runtime.perform(tracks('last'));
    expect(await history()).to.deep.equal(['first', 'failed', 'last']);
  });

  it('has each action once, in any mix of tracks, events, clocks and releases', async () => {
    const random = seeded(12);
    const both = (name) =>
      does(name, async (ctx) => {
        for (let n = 0; n < 2; n++) await ctx.emit(counted, { id: 1 });
        touch(ctx);
      });
    const names = [];
    for (let n = 0; n < 18; n++) {
      const own = [tracks, emits, both][Math.floor(random() * 3)](`n${n}`);
      const performer = random() < 0.3 ? does(`parent${n}`, ({ perform }) => perform(own)) : own;
      await withClockOff(-Math.floor(random() * 9) * HOUR, () => runtime.perform(performer));
      names.push(own.name);
      if (n === 8) await asFirstRelease(t);
    }
    expect(await history()).to.deep.equal(names);
  });

  it('goes on from a cursor whose record was pruned, and leaves out what came later', async () => {
    for (const performer of [tracks('a'), emits('b'), tracks('c'), emits('d')])
      await runtime.perform(performer);
    const pages = [
      [{ resource, limit: 2 }, ['a']],
      [{ resource, limit: 2, order: 'oldest' }, ['d', 'e', 'f']],
    ] as const;
    const cursors = [];
    for (const [filter] of pages) cursors.push((await runtime.actions.find(filter)).cursor);
    await sleep(2);
    await runtime.prune({ before: new Date(), name: ['b', 'c'] });
    for (const performer of [tracks('e'), emits('f')]) await runtime.perform(performer);
    for (const [index, [filter, names]] of pages.entries()) {
      const { items } = await runtime.actions.find({ ...filter, limit: 9, cursor: cursors[index] });
      expect(items.map(({ name }) => name)).to.deep.equal(names);
    }
  });

  it("finishes in the order of the ids a walk that began with the first release's cursor", async () => {
    const { action: a } = await runtime.perform(emits('a'));
    await withClockOff(-2 * HOUR, () => runtime.perform(emits('b')));
    await behind(emits('c'));
    const first = await runtime.actions.find({ resource, limit: 1, cursor: a.id });
    const second = await runtime.actions.find({ resource, cursor: first.cursor });
    expect([...first.items, ...second.items].map(({ name }) => name)).to.deep.equal(['c', 'b']);
    const [{ id: cursor }] = (await runtime.events.find({ actionId: a.id })).items;
    const events = await runtime.events.find({ entity: 'account', entityId: 1, cursor });
    expect(events.items.map(({ version }) => version)).to.deep.equal([3, 2]);
  });

  it("takes a history's cursor with another filter, and refuses a damaged one", async () => {
    for (const name of ['a', 'b']) await runtime.perform(tracks(name));
    const { cursor, items } = await runtime.actions.find({ resource, limit: 1 });
    expect((await t.actions({ cursor, order: 'newest' })).map(({ name }) => name)).to.deep.equal([
      'a',
    ]);
    for (const damaged of [cursor.slice(0, -1), `${items[0].id}.x`, `${cursor.slice(0, -1)}z`, 7]) {
      await refused(
        runtime.actions.find({ resource, cursor: damaged }),
        'INVALID_FILTER',
        /cursor/,
      );
      await refused(
        runtime.events.find({ entityId: 1, cursor: damaged }),
        'INVALID_FILTER',
        /cursor/,
      );
    }
  });

  it('is right before its migrations have run, which nothing is refused for, and after', async () => {
    for (const name of ['histories', 'links']) await migration(name).down(t.knex);
    runtime = t.runtime();
    await runtime.perform(tracks('first'));
    await runtime.revert((await behind(tracks('behind'))).action.id);
    await runtime.perform(does('parent', ({ perform }) => perform(tracks('child'))));
    await runtime.perform(tracks('alone', { transaction: false }));
    await runtime.enqueue(
      action('timed', () => ok()),
      null,
      { timeoutMs: 1000 },
    );
    const names = ['first', 'behind', 'behind.revert', 'child', 'alone'];
    expect(await history()).to.deep.equal(names);
    expect(t.logs.join()).to.match(/^warn: [^\n]*migrations that have not run/);

    await t.runtime().migrate();
    expect(await history()).to.deep.equal(names);
    await behind(tracks('last'));
    expect(await history()).to.deep.equal([...names, 'last']);
    expect(await t.knex('rdux_action_resources').whereNotNull('commit_order')).to.have.length(1);
  });
});

onPostgres("the order of a row's history under concurrent writers", (t) => {
  for (const isolation of [undefined, 'serializable']) {
    it(`has last the action that started first and committed last (${isolation ?? 'default'})`, async () => {
      const runtime = t.runtime();
      const [started, overtaken] = [gate(), gate()];
      const steps = async (ctx) => {
        started.open();
        await overtaken;
        await ctx.perform(tracks('child'));
        touch(ctx);
      };
      const slow = runtime.perform(does('slow', steps, { isolation }));
      await started;
      await runtime.perform(tracks('quick', { isolation }));
      overtaken.open();
      await slow;
      expect(await namesIn(runtime.actions)).to.deep.equal(['quick', 'child', 'slow']);
    });
  }

  it('tells an unbroken story of a row that many change at once', async () => {
    const runtime = t.runtime();
    await t.knex('items').insert({ id: 1, value: 0 });
    const random = seeded(3);
    const adds = does('adds', async ({ db, track }) => {
      await sleep(random() * 20);
      const [after] = await db('items').increment('value').returning('*');
      track('account', { before: { ...after, value: after.value - 1 }, after });
    });
    const parent = does('parent', ({ perform }) => perform(adds));
    const values = Array.from({ length: 30 }, (_, n) => n + 1);
    await Promise.all(values.map((n) => runtime.perform(n % 3 ? adds : parent)));
    const story = (await t.actions({ resource })).map(
      ({ result }) => result.changes['account#1'].value[1],
    );
    expect(story).to.deep.equal(values);
  });
});
