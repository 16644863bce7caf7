import { expect } from 'chai';
import { RduxError, defineProcess, fail, ok } from 'rdux';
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
import { onEachDatabase } from '../support/suite';

const adds = (name) => ({ action: addItem, payload: () => ({ name }) });
const paid = action('paid', () => ok());
const process = (steps, more) => defineProcess({ name: 'flow', compensate: true, steps, ...more });
const statuses = ({ status, steps }) => [status, ...steps.map((step) => step.status)].join(' ');
const pruneAll = (runtime, more) => runtime.prune({ before: new Date(Date.now() + 1000), ...more });

onEachDatabase('cancel', (t) => {
  it('ends a pending action and its job, is recorded, and can be pruned', async () => {
    const runtime = t.runtime();
    const enqueue = () => runtime.enqueue(addItem, { name: 'a' }, { idempotencyKey: 'k' });
    const { id } = await enqueue();
    const cancelled = await t.runtime().cancel(id, { meta: { actorId: 9 } });
    expect([cancelled.status, await enqueue()]).to.deep.equal(['cancelled', cancelled]);
    expect(await runtime.perform(addItem, { name: 'a' }, { idempotencyKey: 'k' })).to.include({
      ok: false,
      replayed: true,
    });
    await runtime.work().drain();
    await refused(runtime.run(id), 'ALREADY_PERFORMED', /cancelled/);
    await refused(runtime.retry(id), 'NOT_RETRYABLE', /cancelled/);
    await refused(runtime.cancel(id), 'NOT_CANCELLABLE', /'cancelled'/);
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      [],
      ['item.add cancelled', 'rdux.cancel ok'],
    ]);
    expect((await t.actions({ originId: id }))[0]).to.deep.include({
      payload: { id },
      meta: { actorId: '9' },
    });
    expect(await pruneAll(runtime, { status: ['cancelled', 'done'] })).to.deep.equal({
      actions: 1,
      processes: 0,
      jobs: 1,
    });
  });

  it('ends an enqueued action between its attempts', async () => {
    const runtime = t.runtime();
    let calls = 0;
    const { id } = await runtime.enqueue(action('throws', () => (calls++, boom())));
    await runtime.work().drain().then(runtime.close);
    await thrownBy(runtime.retry(id));
    expect((await runtime.cancel(id)).status).to.equal('cancelled');
    await refused(
      runtime.retry((await t.actions({ status: 'failed' }))[0].id),
      'NOT_RETRYABLE',
      /cancelled/,
    );
    expect([calls, await t.knex('rdux_jobs').pluck('status')]).to.deep.equal([2, ['done']]);
  });

  it('gives up on a dead job, which can then be pruned', async () => {
    const runtime = t.runtime();
    const { id } = await runtime.enqueue(
      action('throws', () => boom()),
      1,
      { maxAttempts: 1 },
    );
    await runtime.work().drain();
    await runtime.cancel(id);
    expect(await pruneAll(runtime)).to.deep.equal({ actions: 2, processes: 0, jobs: 1 });
  });

  it('takes the id of a later attempt, and is pruned by its status with them all', async () => {
    const runtime = t.runtime();
    const { id } = await runtime.enqueue(
      action('throws', () => boom()),
      1,
      { maxAttempts: 1 },
    );
    await runtime.work().drain();
    await thrownBy(runtime.retry(id));
    const [later] = await t.actions({ originId: id });
    expect(await runtime.cancel(later.id)).to.include({ id, status: 'cancelled' });
    await pruneAll(runtime, { status: 'cancelled' });
    expect(await t.statuses()).to.deep.equal(['rdux.cancel ok']);
  });

  it("lets a down cancel its action's process, and then revert that one's steps", async () => {
    const runtime = t.runtime();
    const flow = process([adds('a'), { waitFor: paid }]);
    const starts = async () => ok(1, { downPayload: (await runtime.start(flow, 1)).process.id });
    const down = (id, ctx) => runtime.cancel(id).then(() => ctx.revertNested());
    await runtime.revert((await runtime.perform(action('checkout', starts, { down }))).action.id);
    expect([statuses((await runtime.processes.find()).items[0]), await t.names()]).to.deep.equal([
      'cancelled compensated pending',
      [],
    ]);
    expect(await t.actions({ name: 'item.add.revert' })).to.have.length(1);
  });

  it('keeps the word of a step that broke off with no transaction', async () => {
    const runtime = t.runtime({ leaseMs: 50 });
    const dies = action('dies', () => Promise.reject(new RduxError('LEASE_LOST', 'Died.')), {
      transaction: false,
    });
    await thrownBy(runtime.start(process([dies], { compensate: false }), 1));
    await eventually(async () => (await runtime.recover()).resumed);
    const [{ id }] = (await runtime.processes.find({ status: 'stuck' })).items;
    await refused(runtime.cancel(id, { compensate: true }), 'INVALID_ARGUMENT', /not defined with/);
    expect(await runtime.cancel(id)).to.nested.include({
      status: 'cancelled',
      'error.code': 'STEP_INTERRUPTED',
    });
  });

  it('keeps that word past the steps that it undoes, and that of a throw between attempts', async () => {
    const runtime = t.runtime({ leaseMs: 50 });
    const throwing = (code) =>
      action(code, () => Promise.reject(new RduxError(code, 'Died.')), { transaction: false });
    const codes = [];
    for (const step of [throwing('LEASE_LOST'), { action: throwing('TIMED_OUT'), backoff: 1e6 }]) {
      const name = `flow${codes.length}`;
      await ending(runtime.start(process([adds('a'), step], { name }), 1));
      const { id } = await eventually(async () => {
        await runtime.recover();
        return (await runtime.processes.find({ name, status: ['stuck', 'waiting'] })).items[0];
      });
      codes.push((await runtime.cancel(id)).error?.code);
    }
    expect([codes, await t.names()]).to.deep.equal([['STEP_INTERRUPTED', 'TIMED_OUT'], []]);
  });

  it("gets in after a step that holds a transaction, and so SQLite's one write lock", async () => {
    const [reached, release] = [gate(), gate()];
    const holds = action('holds', async (_payload, { db, process: { id } }) => {
      await db('items').then(() => (reached.open(id), release));
      return ok();
    });
    const runtime = t.runtime();
    const running = runtime.start(process([holds, adds('b')]), 1);
    const cancelling = runtime.cancel(await reached);
    await (t.postgres ? cancelling : sleep(1)).finally(release.open);
    expect([(await cancelling).id, statuses((await running).process)]).to.deep.equal([
      await reached,
      'cancelled ok pending',
    ]);
    expect(await t.actions({ name: 'item.add' })).to.deep.equal([]);
  });

  it('ends a process whose steps hold transactions, from another OS process', async () => {
    const other = await t.child(require.resolve('../processes/shared'));
    let cancelling;
    const holds = action('holds', async (_payload, { db, process: { id } }) => {
      cancelling ??= other.call('cancel', id);
      await db('items').then(() => sleep(60));
      return ok();
    });
    const outcome = await t.runtime().start(process(times(100, () => holds)), 1);
    await cancelling;
    expect(outcome.process.status).to.equal('cancelled');
  });

  it("stops the next step where it comes after a step's commit, in its afterSave", async () => {
    const runtime = t.runtime();
    const first = action('first', (_payload, { process: { id } }) =>
      ok(1, { afterSave: () => runtime.cancel(id) }),
    );
    const outcome = await runtime.start(process([first, adds('b')]), 1);
    expect(statuses(outcome.process)).to.equal('cancelled ok pending');
  });

  it('leaves a repeated start with no outcome until the process has ended', async () => {
    const [reached, release] = [gate(), gate()];
    const flow = process([(_payload, { id }) => (reached.open(id), release)]);
    const runtime = t.runtime();
    const start = () => runtime.start(flow, 1, { idempotencyKey: 'k' });
    const first = start();
    await runtime.cancel(await reached);
    const repeat = await start().finally(release.open);
    expect([repeat.ok, (await first).ok, (await start()).ok]).to.deep.equal([null, false, false]);
  });

  if (t.postgres) {
    it('rolls back a step at repeatable read, and does not call it again', async () => {
      const [reached, release] = [gate(), gate()];
      let calls = 0;
      const slow = action(
        'slow',
        (_payload, ctx) =>
          ctx
            .db('items')
            .then(() => (calls++, reached.open(ctx.process.id), release))
            .then(() => ok()),
        { isolation: 'repeatable read' },
      );
      const running = t.runtime().start(process([adds('a'), slow]), 1);
      await t
        .runtime()
        .cancel(await reached)
        .finally(release.open);
      expect([statuses((await running).process), calls, await t.names()]).to.deep.equal([
        'cancelled compensated pending',
        1,
        [],
      ]);
    });
  }

  it('refuses what has ended, is running or is not there, and leaves no record of that', async () => {
    const runtime = t.runtime();
    const itself = action('itself', async (_payload, ctx) =>
      ok(await ending(runtime.cancel(ctx.action.id))),
    );
    const { val, action: done } = await runtime.perform(itself);
    const ids = [
      done.id,
      (await runtime.start(process([paid]), 1)).process.id,
      (
        await runtime.start(
          process([action('no', () => fail())], { name: 'fails', compensate: false }),
          1,
        )
      ).process.id,
    ];
    const before = await t.dump();
    for (const id of ids) await refused(runtime.cancel(id), 'NOT_CANCELLABLE', /has ended/);
    for (const id of ['x', undefined, crypto.randomUUID()])
      await refused(runtime.cancel(id), 'NOT_FOUND');
    await refused(runtime.cancel(done.id, { compensate: 'no' }), 'INVALID_ARGUMENT');
    expect([val, await t.dump()]).to.deep.equal(['NOT_CANCELLABLE', before]);
  });

  it('lets one of racing runs and cancels win', async () => {
    const [a, b] = [t.runtime(), t.runtime({ knex: t.connect(), register: [addItem] })];
    for (let round = 0; round < 6; round++) {
      const { id } = await a.store(addItem, { name: `n${round}` });
      const calls = [a.cancel(id), b.cancel(id), sleep(round).then(() => b.run(id))];
      const endings = await Promise.all(calls.map(ending));
      expect(
        endings.filter((one) => one === 'done'),
        endings.join(),
      ).to.have.length(1);
      expect((await t.names()).includes(`n${round}`)).to.equal(endings[2] === 'done');
    }
  });

  for (const [kind, wait] of Object.entries({
    'a step': () => undefined,
    'a signal': { waitFor: paid },
    'its time': { sleepMs: 3_600_000 },
  })) {
    it(`compensates a process that waits for ${kind}, with no need of its payload`, async () => {
      const runtime = t.runtime();
      const { id } = (
        await runtime.start(process([adds('a'), adds('b'), wait, adds('c')]), { password: 'x' })
      ).process;
      const record = await runtime.cancel(id, { meta: { actorId: 9 } });
      expect([statuses(record), record.wakeAt, await t.names()]).to.deep.equal([
        'cancelled compensated compensated pending pending',
        null,
        [],
      ]);
      expect((await t.actions({ actorId: 9 })).map(({ name }) => name)).to.deep.equal([
        'rdux.cancel',
        'item.add.revert',
        'item.add.revert',
      ]);
      await refused(runtime.resume(id), 'NOT_RESUMABLE', /'cancelled'/);
      await refused(runtime.perform(paid, 1, { process: id }), 'NOT_WAITING');
      await refused(runtime.signal(id, paid), 'NOT_WAITING', /'cancelled'/);
      await pruneAll(runtime);
      expect([await t.count('rdux_processes'), await t.count('rdux_actions')]).to.deep.equal([
        0, 0,
      ]);
    });
  }

  it('undoes nothing where the process does not compensate, or the caller says so', async () => {
    for (const [name, compensate, options] of [
      ['a', false, {}],
      ['b', true, { compensate: false }],
    ]) {
      const runtime = t.runtime();
      const { id } = (
        await runtime.start(
          process([adds(name), { sleepMs: 1e6 }, { waitFor: paid }], { compensate }),
          1,
        )
      ).process;
      const early = await runtime.signal(id, paid);
      expect(statuses(await runtime.cancel(id, options))).to.equal('cancelled ok pending pending');
      expect((await runtime.actions.get(early.id)).status).to.equal('cancelled');
    }
    expect(await t.names()).to.deep.equal(['a', 'b']);
  });

  for (const [when, rest] of Object.entries({
    'before its next step': [adds('c')],
    'in its last step': [],
    'as it is about to wait': [{ sleepMs: 1e6 }],
  })) {
    it(`ends a running process ${when}`, async () => {
      const [reached, release] = [gate(), gate()];
      const slow = action(
        'slow',
        async (_payload, { process: { id }, db }) => {
          await (reached.open(id), release);
          await db('items').insert({ name: 'b' });
          return ok(1, { downPayload: { name: 'b' } });
        },
        { transaction: false, down: addItem.down },
      );
      const running = t.runtime().start(process([adds('a'), slow, ...rest]), 1);
      const id = await reached;
      const other = t.runtime({ knex: t.connect() });
      const endings = await Promise.all(times(2, () => ending(other.cancel(id))));
      release.open();
      const outcome = await running;
      expect(endings).to.have.members(['done', 'NOT_CANCELLABLE']);
      expect([outcome.ok, outcome.process.status, await t.names()]).to.deep.equal([
        false,
        'cancelled',
        [],
      ]);
      expect(await other.processes.get(id)).to.deep.equal(outcome.process);
      expect(await t.actions({ name: 'item.add' })).to.have.length(1);
    });
  }

  it('ends a stuck process, and one whose own compensation is stuck', async () => {
    const runtime = t.runtime();
    const stubborn = action('stubborn', () => ok(1, { downPayload: {} }), {
      down: (_payload, { opts }) => opts.works || boom(),
    });
    const flow = process([stubborn, { waitFor: paid }]);
    const [a, b] = [
      (await runtime.start(flow, 1)).process.id,
      (await runtime.start(flow, 1)).process.id,
    ];
    for (const id of [a, b])
      expect(await runtime.cancel(id)).to.nested.include({
        status: 'stuck',
        'error.code': 'COMPENSATION_FAILED',
      });
    expect(statuses((await runtime.resume(a, { opts: { works: true } })).process)).to.equal(
      'cancelled compensated pending',
    );
    expect(statuses(await runtime.cancel(b, { compensate: false }))).to.equal(
      'cancelled ok pending',
    );
  });

  it('ends one whose steps have changed, or whose code is gone', async () => {
    const start = async (name) =>
      (await t.runtime().start(process([adds(name), () => undefined]), 1)).process.id;
    const [a, b] = [await start('a'), await start('b')];
    const before = await t.dump();
    await refused(t.runtime().cancel(a), 'NOT_REGISTERED', /'flow'/);
    await refused(
      t.runtime({ register: [process([paid])] }).cancel(a),
      'STEPS_CHANGED',
      /`compensate: false`/,
    );
    expect(await t.dump()).to.equal(before);
    expect((await t.runtime().cancel(a, { compensate: false })).status).to.equal('cancelled');
    expect((await t.runtime({ register: [process([paid, addItem])] }).cancel(b)).status).to.equal(
      'cancelled',
    );
    expect(await t.names()).to.deep.equal(['a']);
  });

  it('ends an erased process, and says that its steps stand', async () => {
    const runtime = t.runtime();
    const { id } = (
      await runtime.start(process([adds('a'), { sleepMs: 0 }]), 1, { meta: { actorId: 1 } })
    ).process;
    await runtime.erase({ actorId: 1 });
    expect((await runtime.recover()).resumed).to.equal(0);
    expect(await runtime.cancel(id)).to.nested.include({
      status: 'cancelled',
      'error.code': 'ERASED',
    });
    expect([await t.names(), t.logs.join()]).to.satisfy(
      ([names, logs]) => names.length === 1 && /could not be undone/.test(logs),
    );
  });

  it('takes over from a dead runner', async () => {
    const child = await t.child(require.resolve('../processes/shared'), {
      leaseMs: 100,
      env: { DIE_AT: 'inside 2' },
    });
    await child.dieIn('start', '@mixed', {});
    const runtime = t.runtime();
    const [{ id }] = (await runtime.processes.find()).items;
    await sleep(300);
    expect((await runtime.cancel(id, { compensate: false })).status).to.equal('cancelled');
    expect(await t.statuses()).to.deep.equal(['step1 ok', 'step2 interrupted', 'rdux.cancel ok']);
  });

  it('inside an action, undoes nothing until that has committed', async () => {
    const runtime = t.runtime();
    const { id } = (await runtime.start(process([adds('a'), { waitFor: paid }]), 1)).process;
    const cancels = action('cancels', (commits) => runtime.cancel(id).then(commits ? ok : fail));
    await runtime.perform(cancels, false);
    expect([(await runtime.processes.get(id)).status, await t.statuses()]).to.deep.equal([
      'waiting',
      ['item.add ok'],
    ]);
    await runtime.perform(cancels, true);
    await eventually(async () => (await runtime.processes.get(id)).status === 'cancelled');
    expect(await t.names()).to.deep.equal([]);
  });
});
