import { expect } from 'chai';
import { defineConsumer, defineEvent, defineReactor, ok } from 'rdux';
import { action, addItem, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('runtime.register', (t) => {
  it('lets actions that import the runtime be undone after a restart', async () => {
    // As a module that imports `runtime`, and so can't be listed in its options.
    const defineOn = ({ db }) =>
      action('adds', async () => ok(await db('items').insert({ name: 'a' }), { downPayload: {} }), {
        down: () => db('items').delete(),
      });
    const before = t.runtime();
    const { action: record } = await before.perform(defineOn(before));
    const after = t.runtime();
    await refused(after.revert(record.id), 'NOT_REGISTERED');
    const adds = defineOn(after);
    after.register(addItem, [[adds]], adds);
    expect([(await after.revert(record.id)).ok, await t.names()]).to.deep.equal([true, []]);
    await refused(() => after.register(defineOn(after)), 'DUPLICATE_NAME');
    await refused(() => after.register([undefined]), 'INVALID_DEFINITION', /check the import/);
  });

  it('is taken up by a worker that is running', async () => {
    const [runtime, seen] = [t.runtime(), []];
    const pinged = defineEvent({ name: 'pinged' });
    await t.runtime().enqueue(addItem, { name: 'queued' });
    const worker = runtime.work({ pollMs: 60_000 });
    await worker.drain();
    runtime.register(
      addItem,
      defineConsumer({ name: 'c', on: [pinged], call: () => seen.push('consumer') }),
      defineReactor({ name: 'r', on: [pinged], call: () => seen.push('reactor') }),
    );
    await runtime.emit(pinged);
    await worker.drain();
    expect([seen.sort(), await t.names()]).to.deep.equal([['consumer', 'reactor'], ['queued']]);
  });
});
