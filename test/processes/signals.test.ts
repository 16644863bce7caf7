import { expect } from 'chai';
import { RduxError, defineProcess, fail, ok } from 'rdux';
import { z } from 'zod';
import {
  action,
  addItem,
  boom,
  ending,
  eventually,
  gate,
  newKey,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const adds = (name) => ({
  action: addItem,
  payload: (_payload, prev) => ({ name: name + (prev?.val.cents ?? '') }),
});
const pay = action(
  'pay',
  ({ cents }) => (cents > 0 ? ok({ cents }) : cents === 0 ? fail() : boom()),
  { input: z.looseObject({ cents: z.number() }) },
);
const process = (steps, more) => defineProcess({ name: 'flow', compensate: true, steps, ...more });
const order = process([adds('reserved'), { waitFor: pay }, adds('shipped ')]);
const statuses = ({ status, steps }) => [status, ...steps.map((step) => step.status)].join(' ');
const asleep = { sleepMs: 3_600_000 };

onEachDatabase('signal', (t) => {
  const started = async (runtime, flow = order, payload = 1) =>
    (await runtime.start(flow, payload, { meta: { actorId: 1 } })).process.id;
  const state = async (id) => statuses(await t.runtime().processes.get(id));
  const wake = async (runtime) => {
    await t.knex('rdux_processes').whereNotNull('wake_at').update({ wake_at: 0 });
    await runtime.recover();
  };

  it('supplies the step from any runtime, and resolves to its record', async () => {
    const id = await started(t.runtime());
    await refused(t.runtime().signal(id, pay, { cents: 5 }), 'NOT_REGISTERED');
    const runtime = t.runtime({ register: [order] });
    const send = (cents) =>
      runtime.signal(id, pay, { cents }, { idempotencyKey: 'k', meta: { via: 'hook' } });
    const record = await send(5);
    expect(record).to.deep.include({
      name: 'pay',
      status: 'ok',
      processId: id,
      meta: { actorId: '1', via: 'hook' },
    });
    expect([await state(id), await t.names(), await send(5)]).to.deep.equal([
      'ok ok ok ok',
      ['reserved', 'shipped 5'],
      record,
    ]);
    await refused(send(6), 'IDEMPOTENCY_MISMATCH');
    await refused(runtime.signal(id, pay, { cents: 5 }), 'NOT_WAITING', /has ended/);
  });

  it('refuses what no step waits for, and leaves the process as it is', async () => {
    const runtime = t.runtime();
    const id = await started(runtime);
    const before = await t.dump();
    await refused(
      runtime.signal(id, addItem, { name: 'x' }),
      'NOT_WAITING',
      /no step ahead that waits for 'item.add'/,
    );
    await refused(runtime.signal(id, pay, { cents: 'five' }), 'INVALID_INPUT', /cents/);
    await refused(runtime.signal('x', pay, { cents: 5 }), 'NOT_FOUND');
    await refused(
      runtime.perform(addItem, { name: 'x' }, { process: id }),
      'NOT_WAITING',
      /`signal` with 'pay'/,
    );
    await refused(
      t.runtime({ register: [process([addItem, pay, addItem])] }).signal(id, pay, { cents: 5 }),
      'STEPS_CHANGED',
    );
    expect(await t.dump()).to.equal(before);
  });

  it('keeps one that comes while an earlier step is running', async () => {
    const [reached, release] = [gate(), gate()];
    const asks = action(
      'asks',
      (_payload, ctx) => (reached.open(ctx.process.id), release.then(() => ok({}))),
      { transaction: false },
    );
    const flow = process([asks, { waitFor: pay, timeoutMs: 0 }, adds('shipped ')]);
    const running = t.runtime().start(flow, 1);
    const hook = t.runtime({ knex: t.connect(), register: [flow] });
    const early = await hook.signal(await reached, pay, { cents: 5 });
    await refused(hook.run(early.id), 'NOT_WAITING', /is a signal/);
    await refused(hook.signal(await reached, pay, { cents: 6 }), 'NOT_WAITING');
    release.open();
    const { ok: succeeded, process: record } = await running;
    expect([early.status, succeeded, record.steps[1].actionId, await t.names()]).to.deep.equal([
      'pending',
      true,
      early.id,
      ['shipped 5'],
    ]);
  });

  it('fills several waits in order, survives prune, passes a skipped step, and cancels the one left over', async () => {
    const flow = process([
      asleep,
      { waitFor: pay },
      { waitFor: pay, when: (_payload, prev) => prev.val.cents < 5 },
      { waitFor: pay },
    ]);
    const runtime = t.runtime();
    const id = await started(runtime, flow);
    for (const cents of [7, 8, 9]) await runtime.signal(id, pay, { cents });
    await runtime.prune({ before: new Date(Date.now() + 1000) });
    await wake(t.runtime({ register: [flow] }));
    const { steps } = await runtime.processes.get(id);
    expect([steps.map(({ val }) => val?.cents), await t.statuses()]).to.deep.equal([
      [undefined, 7, undefined, 8],
      ['pay ok', 'pay ok', 'pay cancelled'],
    ]);
  });

  it('takes one of racing signals, at whatever moment they come', async () => {
    const first = action('first', () => ok());
    const flow = process([
      (_payload, { id, perform }) => (known.open(id), sleep(3).then(() => perform(first))),
      { waitFor: pay },
    ]);
    let known;
    const runtimes = [
      t.runtime({ register: [flow] }),
      t.runtime({ knex: t.connect(), register: [flow] }),
    ];
    for (let delay = 0; delay < 20; delay += 2) {
      known = gate();
      const running = runtimes[0].start(flow, 1);
      const id = await known;
      const endings = await Promise.all(
        times(3, (n) =>
          sleep(delay).then(() => ending(runtimes[n % 2].signal(id, pay, { cents: 1 }))),
        ),
      );
      await running;
      expect([endings.toSorted(), await state(id)]).to.deep.equal([
        ['NOT_WAITING', 'NOT_WAITING', 'done'],
        'ok ok ok',
      ]);
    }
  });

  it('fails the process at its deadline, and is then too late', async () => {
    const runtime = t.runtime();
    const id = await started(
      runtime,
      process([adds('reserved'), { waitFor: pay, timeoutMs: 30 }, adds('shipped')]),
      { pin: 1 },
    );
    await sleep(60);
    await refused(runtime.signal(id, pay, { cents: 5 }), 'NOT_WAITING', /deadline/);
    await runtime.work().drain();
    const record = await runtime.processes.get(id);
    expect([statuses(record), record.error.code, await t.names()]).to.deep.equal([
      'compensated compensated failed pending',
      'TIMED_OUT',
      [],
    ]);
  });

  it('fails the process with a signal that declines or throws, after which resume waits anew', async () => {
    const runtime = t.runtime();
    const id = await started(
      runtime,
      process([{ waitFor: pay, timeoutMs: 1e7 }], { compensate: false }),
    );
    const send = (cents) => runtime.signal(id, pay, { cents });
    for (const stop of [() => send(0), () => thrownBy(send(-1)), () => wake(runtime)]) {
      await stop();
      expect(await state(id)).to.equal('failed failed');
      await refused(send(5), 'NOT_WAITING', /'failed'/);
      expect((await runtime.resume(id)).process.wakeAt - Date.now()).to.be.above(9e6);
    }
    expect([(await send(5)).status, await state(id)]).to.deep.equal(['ok', 'ok ok']);
  });

  it('runs an accepted signal again after it was cut off, and takes no second meanwhile', async () => {
    let calls = 0;
    const cut = action('cut', (payload) =>
      calls++ === 0 ? Promise.reject(new RduxError('LEASE_LOST', 'Died.')) : ok(payload),
    );
    const runtime = t.runtime({ leaseMs: 100 });
    const id = await started(runtime, process([{ waitFor: cut }, { waitFor: cut }]));
    const send = () => runtime.signal(id, cut, 'paid', { idempotencyKey: 'k' });
    await refused(send(), 'LEASE_LOST');
    await send();
    await eventually(async () => (await runtime.recover()).resumed);
    expect([(await send()).status, await state(id), await t.statuses()]).to.deep.equal([
      'ok',
      'waiting ok waiting',
      ['cut interrupted', 'cut ok'],
    ]);
  });

  it('takes filtered values on time, and early only where they can be kept', async () => {
    const flow = (step) => process([asleep, { waitFor: step }]);
    const reads = (more) => action('reads', ({ pin }) => ok(pin.length), more);
    const [plain, keeping] = [reads(), reads({ keepSecrets: true })];
    const [a, b] = [t.runtime(), t.runtime({ keys: [newKey('key-1')] })];
    const first = await started(a, flow(plain));
    await refused(a.signal(first, plain, { pin: 'the-pin' }), 'PAYLOAD_FILTERED', /keepSecrets/);
    await wake(a);
    await a.signal(first, plain, { pin: 'the-pin' });
    await b.signal(await started(b, flow(keeping)), keeping, { pin: 'the-pin' });
    await wake(b);
    expect((await a.processes.find()).items.map(({ steps }) => steps[1].val)).to.deep.equal([7, 7]);
    expect(await t.dump()).not.to.match(/the-pin|key-1:/);
  });

  it("leaves the process stuck, and the signal pending, where a worker's schema refuses it", async () => {
    const flow = (step) => process([asleep, { waitFor: step }]);
    const runtime = t.runtime();
    const id = await started(runtime, flow(pay));
    await runtime.signal(id, pay, { cents: 5 });
    await wake(t.runtime({ register: [flow(action('pay', ok, { input: z.string() }))] }));
    expect([(await runtime.processes.get(id)).error.code, await t.statuses()]).to.deep.equal([
      'INVALID_INPUT',
      ['pay pending'],
    ]);
    expect((await runtime.resume(id)).ok).to.equal(true);
  });

  it('can be withdrawn while it is pending, and goes with its process when that is erased or pruned', async () => {
    const runtime = t.runtime();
    const flow = process([asleep, action('no', () => fail()), { waitFor: pay }], {
      compensate: false,
    });
    const [a, b] = [await started(runtime, flow), (await runtime.start(flow, 1)).process.id];
    await runtime.cancel((await runtime.signal(a, pay, { cents: 1 })).id);
    await runtime.signal(a, pay, { cents: 2, name: 'PRIVATE' }, { meta: { actorId: 'gateway' } });
    await runtime.signal(b, pay, { cents: 3 });
    await runtime.erase({ actorId: 1 });
    expect(await t.dump()).not.to.include('PRIVATE');
    await wake(runtime);
    const before = new Date(Date.now() + 1000);
    expect(await runtime.prune({ before, dryRun: true })).to.deep.equal(
      await runtime.prune({ before }),
    );
    expect([await t.count('rdux_processes'), await t.statuses()]).to.deep.equal([0, []]);
  });

  it('can go to several processes with one key', async () => {
    const runtime = t.runtime();
    const flow = process([{ waitFor: pay }]);
    const ids = [await started(runtime, flow), await started(runtime, flow)];
    for (const id of ids) await runtime.signal(id, pay, { cents: 5 }, { idempotencyKey: 'k' });
    expect(await Promise.all(ids.map(state))).to.deep.equal(['ok ok', 'ok ok']);
  });

  it('is run again by resume where it came early and threw', async () => {
    const flaky = action('flaky', (payload, { previous }) => (previous ? ok(payload) : boom()));
    const runtime = t.runtime();
    const id = await started(runtime, process([asleep, { waitFor: flaky }], { compensate: false }));
    await runtime.signal(id, flaky, 'paid');
    await wake(runtime);
    expect([await state(id), (await runtime.resume(id)).val]).to.deep.equal([
      'failed ok failed',
      'paid',
    ]);
  });

  it("does not hold the later steps to its sender's timeoutMs", async () => {
    const release = gate();
    const runtime = t.runtime();
    const id = await started(
      runtime,
      process([
        { waitFor: pay },
        action('slow', () => release.then(() => ok()), { transaction: false }),
      ]),
    );
    const hook = action('hook', () => runtime.signal(id, pay, { cents: 1 }).then(ok), {
      transaction: false,
      timeoutMs: 1000,
    });
    await refused(runtime.perform(hook), 'TIMED_OUT').finally(release.open);
    await runtime.close();
    expect(await state(id)).to.equal('ok ok ok');
  });

  if (t.postgres) {
    it('takes the next step where its snapshot is older than another early signal', async () => {
      const runtime = t.runtime();
      const id = await started(runtime, process([asleep, { waitFor: pay }, { waitFor: pay }]));
      await t.knex.transaction(
        async (trx) => {
          await trx('items');
          await runtime.signal(id, pay, { cents: 1 });
          await runtime.signal(id, pay, { cents: 2 }, { trx });
        },
        { isolationLevel: 'repeatable read' },
      );
      await wake(runtime);
      expect(await state(id)).to.equal('ok ok ok ok');
    });
  }

  it('inside an action, stands or falls with that', async () => {
    const runtime = t.runtime();
    const id = await started(runtime);
    const hook = action('hook', ({ cents, commits }) =>
      runtime.signal(id, pay, { cents }).then(() => (commits ? ok() : fail(1, { save: true }))),
    );
    for (const cents of [0, 5]) await runtime.perform(hook, { cents });
    expect([await state(id), await t.names()]).to.deep.equal([
      'waiting ok waiting pending',
      ['reserved'],
    ]);
    await runtime.perform(hook, { cents: 6, commits: true });
    expect([await state(id), await t.names()]).to.deep.equal([
      'ok ok ok ok',
      ['reserved', 'shipped 6'],
    ]);
  });
});
