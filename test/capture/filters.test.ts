import { expect } from 'chai';
import { ok } from 'rdux';
import { action, sleep } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { captured } from './projects';

const annotate = action(
  'annotate',
  async ({ note }, { db }) => ok(await db('tasks').where({ id: 1 }).update({ note, title: 'New' })),
  { filter: ['note'], down: 'auto' },
);
const above = (name, child) =>
  action(name, async (_, ctx) => ctx.perform(child, { note: 'private' }).then(() => ok()), {
    down: 'auto',
  });

onEachDatabase("an action's filter, in the changes that take back its own", (t) => {
  async function expectHidden(runtime, count) {
    const { items } = await runtime.changes.find({ table: 'tasks', key: 1 });
    const shown = JSON.stringify([items, await runtime.changes.rowAt('tasks', 1, new Date())]);
    expect(items).to.have.length(count);
    expect(shown).to.contain('New').and.not.contain('private');
  }

  it('holds for the reverts and redos of an action above it', async () => {
    const { runtime } = await captured(t);
    const first = await runtime.perform(above('top', above('middle', annotate)), {});
    await runtime.revert(first.action.id);
    const second = await runtime.retry(first.action.id);
    await runtime.revert(second.action.id);
    await runtime.retry(second.action.id);
    await expectHidden(runtime, 5);
    // This one knows no definition, and goes by the payloads.
    await expectHidden(t.runtime(), 5);
  });

  it('holds once its record has been pruned', async () => {
    const { runtime } = await captured(t);
    const { action: first } = await runtime.perform(above('top', annotate), {});
    await runtime.revert(first.id);
    await sleep(5);
    await runtime.prune({ before: new Date(), name: 'top' });
    await expectHidden(runtime, 1);
  });
});
