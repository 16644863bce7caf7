import { expect } from 'chai';
import { defineProcess, fail, ok } from 'rdux';
import { counted, createAccounts } from '../entities/shared';
import { action, boom, sleep, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { asFirstRelease, namesIn, resource, touch, tracks } from './shared';

const emits = (name, down) =>
  action(
    name,
    async (_payload, { emit }) => ok(await emit(counted, { id: 1 }), { downPayload: {} }),
    { down },
  );

onEachDatabase("reverts in a row's history", (t) => {
  let runtime;
  beforeEach(async () => {
    await createAccounts(t.knex);
    runtime = t.runtime();
  });
  const performAndRevert = async (performer) => {
    const { action: done } = await runtime.perform(performer);
    return { done, undone: await runtime.revert(done.id) };
  };
  async function expectHistory(names) {
    expect(await namesIn(runtime.actions)).to.deep.equal(names);
    await asFirstRelease(t);
    expect(await namesIn(runtime.actions), 'as the first release stored it').to.deep.equal(names);
  }

  for (const [how, performer] of Object.entries({
    'tracks, and its `down` does not': tracks('a'),
    'tracks, as its `down` does': tracks('a', { down: (_payload, ctx) => touch(ctx) }),
    'tracks, and its `down` emits': tracks('a', {
      down: (_p, { emit }) => emit(counted, { id: 1 }),
    }),
    'tracks, serializably': tracks('a', { isolation: 'serializable' }),
    'emits, and its `down` does not': emits('a', () => undefined),
    'emits, as its `down` does': emits('a', (_payload, { emit }) => emit(counted, { id: 1 })),
  })) {
    it(`has the revert once, and the redo, of an action that ${how}`, async () => {
      const { done } = await performAndRevert(performer);
      await runtime.revert((await runtime.retry(done.id)).action.id);
      await runtime.perform(tracks('b'));
      await expectHistory(['a', 'a.revert', 'a', 'a.revert', 'b']);
    });
  }

  it("adds nothing to the revert's result, or to another row's history", async () => {
    const { undone } = await performAndRevert(tracks('a'));
    expect(undone.action.result).to.equal(null);
    expect(await t.actions({ resource: { ...resource, id: 2 } })).to.deep.equal([]);
  });

  it('has the reverts of children, and not that of one that was skipped', async () => {
    const parent = action(
      'parent',
      async (_payload, { perform }) => {
        for (const child of [tracks('a'), tracks('b'), tracks('c', { down: undefined })])
          await perform(child);
        return ok(null, { downPayload: {} });
      },
      { down: (_payload, { revertNested }) => revertNested({ skipIrreversible: true }) },
    );
    await performAndRevert(parent);
    await expectHistory(['a', 'b', 'c', 'b.revert', 'a.revert']);
  });

  it('has a compensation', async () => {
    const steps = [tracks('a'), action('declines', () => fail())];
    await runtime.start(defineProcess({ name: 'flow', steps, compensate: true }), {});
    await expectHistory(['a', 'a.revert']);
  });

  it('lacks a revert that failed', async () => {
    await performAndRevert(tracks('a', { down: () => fail(null, { save: true }) }));
    await thrownBy(performAndRevert(tracks('b', { down: () => boom() })));
    expect(await t.statuses()).to.include.members(['a.revert failed', 'b.revert failed']);
    await expectHistory(['a', 'b']);
  });

  it('keeps the revert when the original is pruned', async () => {
    await performAndRevert(tracks('a'));
    await sleep(2);
    await runtime.prune({ before: new Date(), name: 'a' });
    expect(await namesIn(runtime.actions)).to.deep.equal(['a.revert']);
  });
});
