import { expect } from 'chai';
import { defineConsumer, defineEvent, defineProcess, defineReactor, fail, ok } from 'rdux';
import { z } from 'zod';
import {
  action,
  addItem,
  blockEventLoop,
  boom,
  eventually,
  gate,
  refused,
  sleep,
  times,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const pinged = defineEvent({ name: 'pinged' });

onEachDatabase('an enqueued action', (t) => {
  const hurry = () => t.knex('rdux_jobs').update({ run_at: 0 });
  const workOnce = (runtime) =>
    hurry()
      .then(() => runtime.work().drain())
      .then(runtime.close);
  const job = async () => (await t.runtime().jobs.find()).items[0];

  it('keeps its key between attempts, after a throw and after a crash', async () => {
    let calls = 0;
    const flaky = action('flaky', () => (calls++ === 0 ? boom() : ok()));
    const runtime = t.runtime();
    const enqueue = async () => (await runtime.enqueue(flaky, 1, { idempotencyKey: 'k' })).id;
    const id = await enqueue();
    await workOnce(runtime);
    expect(await enqueue()).to.equal(id);
    await refused(
      runtime.perform(flaky, 1, { idempotencyKey: 'k' }),
      'IDEMPOTENCY_UNSETTLED',
      /has a job/,
    );
    await t.knex('rdux_actions').update({ status: 'running', lease_until: 0 });
    expect([(await runtime.recover()).interrupted, await enqueue()]).to.deep.equal([1, id]);
    await workOnce(runtime);
    expect([await enqueue(), calls, await t.count('rdux_jobs', { status: 'done' })]).to.deep.equal([
      id,
      2,
      1,
    ]);
  });

  it('frees its key once the attempt that succeeded has been pruned', async () => {
    let calls = 0;
    const flaky = action('flaky', () => (calls++ === 0 ? boom() : ok()));
    const runtime = t.runtime();
    await runtime.enqueue(flaky, 1, { idempotencyKey: 'k' });
    for (let n = 0; n < 2; n++) await workOnce(runtime);
    await runtime.prune({ before: new Date(Date.now() + 1000), status: ['ok', 'done'] });
    const repeat = () => runtime.perform(flaky, 1, { idempotencyKey: 'k' });
    expect([(await repeat()).ok, (await repeat()).replayed, calls]).to.deep.equal([true, true, 3]);
  });

  it('has a record of a last attempt that returns fail', async () => {
    const runtime = t.runtime();
    await runtime.enqueue(
      action('declines', (_payload, { previous }) =>
        previous ? fail(1, { result: 'declined' }) : boom(),
      ),
    );
    for (let n = 0; n < 2; n++) await workOnce(runtime);
    expect([(await t.actions()).map(({ result }) => result), (await job()).status]).to.deep.equal([
      [null, 'declined'],
      'done',
    ]);
  });

  it("is tried again, and then dead with the reason, where a worker's schema refuses it", async () => {
    const version = (input) =>
      action('send', (_payload, { previous }) => (previous ? ok() : boom()), { input });
    const [old, current] = [
      t.runtime({ register: [version(z.object({ to: z.string() }))] }),
      t.runtime(),
    ];
    await current.enqueue(
      version(z.object({ to: z.array(z.string()) })),
      { to: ['a'] },
      { maxAttempts: 2 },
    );
    await workOnce(old);
    expect([(await job()).status, await t.statuses()]).to.deep.equal(['pending', ['send pending']]);
    await workOnce(old);
    expect(await job()).to.nested.include({ status: 'dead', 'error.code': 'INVALID_INPUT' });
    expect(t.logs.join()).to.match(/attempt 2 of 2: The payload of 'send' is not valid: to: /);

    await current.jobs.retry((await job()).id);
    for (const worker of [current, old]) await workOnce(worker);
    expect([(await job()).status, await t.statuses()]).to.deep.equal(['dead', ['send failed']]);
    await current.jobs.retry((await job()).id);
    await workOnce(current);
    expect(await t.statuses()).to.deep.equal(['send failed', 'send ok']);
  });

  it('is done, not dead, where its worker died after its last attempt had succeeded', async () => {
    const runtime = t.runtime();
    await runtime.run((await runtime.enqueue(addItem, { name: 'a' }, { maxAttempts: 1 })).id);
    await t
      .knex('rdux_jobs')
      .update({ status: 'running', attempts: 1, lease_token: crypto.randomUUID(), lease_until: 0 });
    await runtime.recover();
    expect((await job()).status).to.equal('done');
  });
});

onEachDatabase('erase beside a worker', (t) => {
  const meta = { actorId: 7 };
  const eraseAll = (runtime) =>
    eventually(async () => (await runtime.erase({ actorId: 7 })).skipped === 0);

  it('leaves nothing of actions that start as it runs', async () => {
    const mail = action('mail', ({ to }) =>
      sleep(2).then(() => (to.endsWith('0') ? boom(to) : ok(1, { result: to }))),
    );
    const runtime = t.runtime({ knex: t.connect() });
    await runtime.db.transaction(async () => {
      for (let n = 0; n < 600; n++) await runtime.enqueue(mail, { to: `PRIVATE${n}` }, { meta });
    });
    const worker = runtime.work();
    await eventually(() => t.count('rdux_actions', { status: 'ok' }));
    await eraseAll(t.runtime());
    await worker.drain().then(worker.stop);
    expect(await t.dump()).not.to.include('PRIVATE');
  });

  it('counts a running reactor as skipped, and then clears its error', async () => {
    const [reached, release] = [gate(), gate()];
    const call = ({ payload }) => (reached.open(), release.then(() => boom(payload.name)));
    const runtime = t.runtime({
      register: [defineReactor({ name: 'r', on: [addItem], backoff: 1e6, call })],
    });
    await runtime.perform(addItem, { name: 'PRIVATE' }, { meta });
    runtime.work();
    await reached;
    expect((await runtime.erase({ actorId: 7 }).finally(release.open)).skipped).to.equal(1);
    await eraseAll(runtime);
    expect([await t.dump(), await t.knex('rdux_jobs').pluck('status')].join())
      .to.include('done')
      .and.not.include('PRIVATE');
  });

  it('clears what was written into a record after it had been erased', async () => {
    const runtime = t.runtime();
    await runtime.perform(addItem, { name: 'a' }, { meta });
    await runtime.erase({ actorId: 7 });
    await t.knex('rdux_actions').where({ name: 'item.add' }).update({ result: '"PRIVATE"' });
    await runtime.erase({ actorId: 7 });
    expect(await t.dump()).not.to.include('PRIVATE');
  });
});

onEachDatabase('a backlog', (t) => {
  const BACKLOGS = {
    jobs: (call) => [defineReactor({ name: 'r', on: [pinged], call })],
    events: (call) => [defineConsumer({ name: 'c', on: [pinged], call })],
    processes: (call) => [
      defineProcess({ name: 'p', steps: [{ sleepMs: 0 }, action('a', () => ok(call()))] }),
    ],
  };
  for (const [kind, define] of Object.entries(BACKLOGS)) {
    it(`of ${kind} lets the event loop turn`, async () => {
      let [done, inThisTurn, most] = [0, 0, 0];
      const register = define(
        () => (blockEventLoop(1), done++, (most = Math.max(most, ++inThisTurn))),
      );
      const runtime = t.runtime({ register });
      await runtime.db.transaction(async () => {
        for (let n = 0; n < 120; n++)
          await (kind === 'processes' ? runtime.start(register[0], 1) : runtime.emit(pinged));
      });
      const timer = setInterval(() => (inThisTurn = 0), 1);
      await (kind === 'processes' ? runtime.recover() : runtime.work().drain()).finally(() =>
        clearInterval(timer),
      );
      expect([done, most < 40]).to.deep.equal([120, true]);
    });
  }

  it('of one name does not starve another', async () => {
    const seen = [];
    const runtime = t.runtime();
    const [many, one] = ['many', 'one'].map((name) => action(name, () => ok(seen.push(name))));
    for (const performer of [many, one, ...times(5, () => many)])
      await runtime.enqueue(performer).then(() => sleep(2));
    await runtime.work({ concurrency: 1 }).drain();
    expect(seen.join(' ')).to.equal('many one many many many many many');
  });
});
