import { AssertionError } from 'node:assert';
import { expect } from 'chai';
import { defineConsumer, defineEvent, defineReactor } from 'rdux';
import {
  assertEmitted,
  assertPerformed,
  assertReactors,
  assertRefused,
  createTestRuntime,
  runJobs,
} from 'rdux/testing';
import { counted, createAccounts, opened } from '../entities/shared';
import { addItem, boom, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

async function fails(assertion, message) {
  const error = await thrownBy(assertion);
  expect(error).to.be.instanceOf(AssertionError);
  expect(error.message).to.match(message);
}

onEachDatabase('rdux/testing', (t) => {
  async function open(...register) {
    const runtime = await createTestRuntime({
      knex: t.knex,
      migrations: createAccounts,
      register,
      logger: t.logger,
    });
    t.onClose(runtime.close);
    return runtime;
  }

  it('has assertions that pass, and that fail with what they found', async () => {
    const listens = defineReactor({ name: 'listens', on: [opened], call() {} });
    const runtime = await open(listens);
    await runtime.perform(addItem, { name: 'a' });
    await runtime.emit(opened, { id: 1 });
    await runtime.emit(counted, { id: 1 });

    expect(
      (await assertPerformed(runtime, addItem, { payload: { name: 'a' }, times: 1 })).name,
    ).to.equal('item.add');
    await fails(
      assertPerformed(runtime, addItem, { payload: { name: 'b' } }),
      /found 0.*item\.add ok { name: 'a' }/s,
    );
    await fails(assertPerformed(runtime, 'item.add', { times: 0 }), /found 1/);
    await assertEmitted(runtime, [opened, 'counted']);
    await fails(assertEmitted(runtime, [counted, opened]), /found \[ 'opened', 'counted' \]/);
    await assertRefused(runtime, opened, { id: 1 }, 'INVALID_TRANSITION');
    await fails(
      assertRefused(runtime, opened, { id: 1 }, 'INVALID_EVENT'),
      /got INVALID_TRANSITION/,
    );
    await fails(assertRefused(runtime, counted, { id: 1 }), /it was accepted/);
    assertReactors(runtime, opened, [listens]);
    await fails(() => assertReactors(runtime, counted, [listens]), /found \[\]/);
    expect(await t.count('rdux_events')).to.equal(2);
  });

  it('runs delayed jobs, consumers and what they cause, and throws what a handler throws', async () => {
    const failed = defineEvent({ name: 'failed' });
    const runtime = await open(
      defineConsumer({
        name: 'queues',
        on: [opened],
        call: () => runtime.enqueue(addItem, { name: 'a' }, { delayMs: 1e9 }),
      }),
      defineReactor({
        name: 'opens',
        on: [counted],
        call: (_event, { emit }) => emit(opened, { id: 2 }),
      }),
      defineReactor({ name: 'throws', on: [failed], call: () => boom() }),
    );
    await runtime.emit(counted, { id: 1 });
    expect(
      [await runJobs(runtime), await t.names()],
      'what is delayed meanwhile waits',
    ).to.deep.equal([1, []]);
    expect([await runJobs(runtime), await t.names(), await runJobs(runtime)]).to.deep.equal([
      1,
      ['a'],
      0,
    ]);
    await runtime.emit(failed);
    expect((await thrownBy(runJobs(runtime))).message).to.equal('boom');
  });
});
