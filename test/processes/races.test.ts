import { expect } from 'chai';
import { RduxError, defineProcess, defineReactor, fail, ok } from 'rdux';
import {
  action,
  addItem,
  ending,
  eventually,
  gate,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const adds = (name) => ({ action: addItem, payload: () => ({ name }) });
const process = (steps, more) => defineProcess({ name: 'flow', compensate: true, steps, ...more });
const paid = action('paid', (declined) => (declined ? fail() : ok()));
const waits = () => undefined;

onEachDatabase('a process beside other work', (t) => {
  const status = async (id) => (await t.runtime().processes.get(id)).status;
  const startedInAction = async (runtime, flow) => {
    const starts = async () => ok((await runtime.start(flow, 1)).process.id, { downPayload: {} });
    return runtime.perform(
      action('checkout', starts, { down: (_payload, ctx) => ctx.revertNested() }),
    );
  };

  it('keeps its steps from revertNested and prune while it waits', async () => {
    const runtime = t.runtime();
    const { val: id, action: checkout } = await startedInAction(
      runtime,
      process([adds('a'), waits]),
    );
    await refused(runtime.revert(checkout.id), 'NOT_REVERTIBLE', /under way/);
    expect((await runtime.prune({ before: new Date(Date.now() + 1000) })).actions).to.equal(0);
    await runtime.perform(paid, true, { process: id });
    expect([await status(id), await t.names()]).to.deep.equal(['compensated', []]);
    expect((await runtime.revert(checkout.id)).ok).to.equal(true);
  });

  it('is not resumed past a step that is being reverted', async () => {
    const [inDown, release] = [gate(), gate()];
    const slow = action('slow', () => ok(1, { downPayload: {} }), {
      down: () => (inDown.open(), release),
    });
    const flow = process(
      [slow, action('flaky', (_payload, { opts }) => (opts.works ? ok() : fail()))],
      { compensate: false },
    );
    const runtime = t.runtime();
    const { id, steps } = (await runtime.start(flow, 1)).process;
    const reverting = runtime.revert(steps[0].actionId);
    await inDown;
    const resuming = ending(
      t.runtime({ knex: t.connect(), register: [flow] }).resume(id, { opts: { works: true } }),
    );
    await sleep(100).then(release.open);
    expect([(await reverting).ok, await resuming, await status(id)]).to.deep.equal([
      true,
      'NOT_RESUMABLE',
      'failed',
    ]);
  });

  it('compensates only once the action in which it failed has committed', async () => {
    let downs = 0;
    const reserve = action('reserve', () => ok(1, { downPayload: {} }), { down: () => downs++ });
    const runtime = t.runtime();
    const { id } = (await runtime.start(process([reserve, waits]), 1)).process;
    const hook = action('hook', (commits, { perform }) =>
      perform(paid, true, { process: id }).then(commits ? ok : fail),
    );
    await runtime.perform(hook, false);
    expect([await status(id), downs]).to.deep.equal(['waiting', 0]);
    await runtime.perform(hook, true);
    expect([await status(id), downs]).to.deep.equal(['compensated', 1]);

    const dies = action('dies', (_payload, { opts }) =>
      opts.declines ? fail() : Promise.reject(new RduxError('PAYLOAD_FILTERED', 'Stuck.')),
    );
    await thrownBy(runtime.start(process([reserve, dies], { name: 'stuck' }), 1));
    const [stuck] = (await runtime.processes.find({ status: 'stuck' })).items;
    const resumes = action('resumes', (commits) =>
      runtime.resume(stuck.id, { opts: { declines: true } }).then(commits ? ok : fail),
    );
    await runtime.perform(resumes, false);
    expect([await status(stuck.id), downs]).to.deep.equal(['stuck', 1]);
    await runtime.perform(resumes, true);
    expect([await status(stuck.id), downs]).to.deep.equal(['compensated', 2]);
  });

  it("does not report a step's error as the end where it has lost the process, which goes on", async () => {
    const flaky = action(
      'flaky',
      async (_payload, { db, previous }) => {
        if (previous) return ok();
        await db('rdux_processes').update({ lease_token: crypto.randomUUID(), lease_until: 0 });
        throw new Error('declined');
      },
      { transaction: false },
    );
    const runtime = t.runtime();
    await refused(
      runtime.start(process([{ action: flaky, maxAttempts: 2, backoff: 0 }]), 1),
      'LEASE_LOST',
    );
    await eventually(
      async () => (await runtime.recover(), t.count('rdux_processes', { status: 'ok' })),
    );
  });

  it('is left to the next worker, and not compensated, by one that stops in a slow step', async () => {
    const reached = gate();
    const slow = action('slow', (_payload, { signal, previous }) =>
      previous ? ok() : (reached.open(), sleep(600_000, ok(), { signal })),
    );
    const runtime = t.runtime({ leaseMs: 300 });
    const { id } = (await runtime.start(process([adds('a'), { sleepMs: 0 }, slow]), 1)).process;
    const worker = runtime.work();
    await reached.then(worker.stop);
    expect([await status(id), await t.names()]).to.deep.equal(['running', ['a']]);
    await eventually(async () => (await runtime.recover(), (await status(id)) === 'ok'));
  });

  for (const sender of ['an enqueued action', 'a reactor that times out']) {
    it(`is stopped with its worker in a step that follows a signal from ${sender}`, async () => {
      const reached = gate();
      let isOver = false;
      const waits = async (_payload, { signal }) => {
        reached.open();
        return sleep(20_000, ok(), { signal }).finally(() => (isOver = true));
      };
      const approve = action('approve', () => ok());
      const flow = process([{ waitFor: approve }, action('slow', waits, { transaction: false })]);
      const runtime = t.runtime();
      const { id } = (await runtime.start(flow, 1)).process;
      const send = () => runtime.signal(id, approve);
      const isAction = sender === 'an enqueued action';
      const hook = action('hook', () => (isAction ? send().then(() => ok()) : ok()));
      if (!isAction)
        runtime.register(defineReactor({ name: 'sends', on: [hook], timeoutMs: 1500, call: send }));
      await runtime.enqueue(hook);
      await reached.then(runtime.work().stop);
      expect([isOver, await status(id)]).to.deep.equal([true, 'running']);
    });
  }

  it('has a `ctx.signal` of its own in a worker, so that listeners go with it', async () => {
    const signals = new Set();
    const notes = action('notes', (_payload, { signal }) => (signals.add(signal), ok()));
    const [runtime, flow] = [t.runtime(), process([{ sleepMs: 0 }, notes])];
    for (let n = 0; n < 3; n++) await runtime.start(flow, 1);
    await runtime.work().drain();
    expect(signals.size).to.equal(3);
  });

  for (const [kind, settings, callsWanted] of [
    ['in a transaction', {}, 1],
    ['with no transaction', { transaction: false }, 1],
    ['that does not write ahead', { writeAhead: false }, 2],
  ]) {
    it(`gets no step ${kind} from a runner that wakes after it was given up for dead`, async () => {
      const [frozen, thawed] = [gate(), gate()];
      let [runners, calls] = [0, 0];
      const step = action('step', () => (calls++, ok()), settings);
      const flow = process([
        async (payload, { id, perform }) => {
          if (runners++ === 0) await (frozen.open(id), thawed);
          return perform(step, payload);
        },
      ]);
      const runtime = t.runtime();
      const first = ending(runtime.start(flow, 'PRIVATE', { meta: { actorId: 1 } }));
      const id = await frozen;
      await t.knex('rdux_processes').update({ lease_token: crypto.randomUUID(), lease_until: 0 });
      await runtime.recover();
      const { skipped } = await runtime.erase({ actorId: 1 }).finally(thawed.open);
      expect([skipped, await first, await status(id), calls]).to.deep.equal([
        0,
        'LEASE_LOST',
        'ok',
        callsWanted,
      ]);
      expect(await t.statuses()).to.deep.equal(['step ok', 'rdux.erase ok']);
      expect(await t.dump()).not.to.include('PRIVATE');
    });
  }

  it('is left whole by erase while it runs', async () => {
    const [reached, release] = [gate(), gate()];
    const runtime = t.runtime();
    const running = runtime.start(
      process([adds('PRIVATE'), () => (reached.open(), release.then(() => fail()))]),
      1,
      { meta: { actorId: 1 } },
    );
    await reached;
    expect(await runtime.erase({ actorId: 1 }).finally(release.open)).to.deep.equal({
      actions: 0,
      processes: 0,
      skipped: 1,
    });
    expect([(await running).process.status, await t.names()]).to.deep.equal(['compensated', []]);
    expect((await runtime.erase({ actorId: 1 })).skipped).to.equal(0);
    expect(await t.dump()).not.to.include('PRIVATE');
  });

  it('is resumed although more slow ones than the worker has room for were resumed before it', async () => {
    const release = gate();
    let dying = true;
    const step = async (slow, { perform }) => {
      if (dying) throw new RduxError('LEASE_LOST', 'Died.');
      if (slow) await release;
      return perform(paid);
    };
    const runtime = t.runtime({ leaseMs: 300 });
    const flow = process([step]);
    for (const slow of [...times(6, () => true), false]) await thrownBy(runtime.start(flow, slow));
    dying = false;
    runtime.work({ concurrency: 2 });
    await eventually(() => t.count('rdux_processes', { status: 'ok' })).finally(release.open);
    await eventually(async () => (await t.count('rdux_processes', { status: 'ok' })) === 7);
  });
});

onPostgres('a step that the database cuts off', (t) => {
  let refunds;
  beforeEach(() => (refunds = 0));
  const charge = action('charge', () => ok(1, { downPayload: {} }), { down: () => refunds++ });
  const recovered = (runtime) =>
    eventually(() =>
      runtime.recover().then(
        ({ resumed }) => resumed,
        () => 0,
      ),
    ).then(async () => (await runtime.processes.find()).items[0]);
  const cutOnce = () => {
    let cuts = 1;
    return (db) =>
      db.raw(cuts-- > 0 ? 'select pg_terminate_backend(pg_backend_pid())' : 'select 1');
  };

  const WAYS = {
    'its own query': (cut) => action('ships', (_payload, { db }) => cut(db).then(() => ok())),
    'a query whose error a library wraps': (cut) =>
      action('ships', (_payload, { db }) =>
        cut(db).then(
          () => ok(),
          (cause) => Promise.reject(new Error('Failed query', { cause })),
        ),
      ),
    "its function's query":
      (cut) =>
      (_payload, { perform }) =>
        cut(t.knex).then(() => perform(paid)),
  };
  for (const [way, step] of Object.entries(WAYS)) {
    it(`is tried again after a connection is lost in ${way}`, async () => {
      const runtime = t.runtime({ leaseMs: 200 });
      await thrownBy(runtime.start(process([charge, step(cutOnce())]), 1));
      expect([(await recovered(runtime)).status, refunds]).to.deep.equal(['ok', 0]);
    });
  }

  it('is stuck, and neither repeated nor compensated, where it did something outside its transaction', async () => {
    const calls = action('calls', () => ok(), { transaction: false });
    const steps = [
      (cut) => action('alone', (_payload, { db }) => cut(db), { transaction: false }),
      (cut) => action('parent', (_payload, { db, perform }) => perform(calls).then(() => cut(db))),
    ];
    for (const step of steps) {
      const runtime = t.runtime({ leaseMs: 200 });
      await thrownBy(runtime.start(process([charge, step(cutOnce())]), 1));
      expect([(await recovered(runtime)).error.code, refunds]).to.deep.equal([
        'STEP_INTERRUPTED',
        0,
      ]);
    }
  });

  it('is tried again with no transaction where it has attempts left', async () => {
    const cut = cutOnce();
    const alone = action('alone', (_payload, { db }) => cut(db).then(() => ok()), {
      transaction: false,
    });
    const runtime = t.runtime({ leaseMs: 200 });
    await thrownBy(runtime.start(process([{ action: alone, maxAttempts: 2, backoff: 0 }]), 1));
    await eventually(async () => (await recovered(runtime)).status === 'ok');
  });

  it("fails on another service's error, whatever its code", async () => {
    for (const code of ['ECONNRESET', '40001', '57P01']) {
      const runtime = t.runtime();
      const calls = action('calls', () =>
        Promise.reject(Object.assign(new Error('Theirs.'), { code })),
      );
      await thrownBy(runtime.start(process([charge, calls]), 1));
    }
    expect([await t.knex('rdux_processes').distinct().pluck('status'), refunds]).to.deep.equal([
      ['compensated'],
      3,
    ]);
  });

  for (const where of ['step', 'down']) {
    it(`calls a ${where} again after a deadlock`, async () => {
      await t.knex('items').insert([{ value: 0 }, { value: 0 }]);
      const both = gate();
      let holding = 0;
      const move = async ({ ids }, { db }) => {
        await db('items').where({ id: ids[0] }).increment('value');
        await (++holding < 2 ? both : both.open());
        await db('items').where({ id: ids[1] }).increment('value');
        return ok();
      };
      const steps =
        where === 'step'
          ? [charge, action('moves', move)]
          : [action('moved', (downPayload) => ok(1, { downPayload }), { down: move }), paid];
      const [runtime, flow] = [t.runtime(), process(steps)];
      const outcomes = await Promise.all(
        [
          [1, 2],
          [2, 1],
        ].map((ids) => runtime.start(flow, { ids })),
      );
      const expected = where === 'step' ? 'ok' : 'compensated';
      expect([
        outcomes.map(({ process }) => process.status),
        await t.knex('items').pluck('value'),
        holding,
        refunds,
      ]).to.deep.equal([[expected, expected], [2, 2], 3, 0]);
    });
  }
});
