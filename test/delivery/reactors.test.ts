import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import { expect } from 'chai';
import { defineEvent, defineReactor, fail, ok } from 'rdux';
import { bullmq } from 'rdux/bullmq';
import {
  action,
  addItem,
  boom,
  eventually,
  gate,
  newKey,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { redis } from '../support/services';
import { onEachDatabase } from '../support/suite';

const pinged = defineEvent({ name: 'pinged' });
const reactor = (name, call, more) => defineReactor({ name, on: [pinged], call, ...more });
const pings = (name, finish) =>
  action(name, (_payload, { emit }) => emit(pinged, { data: name }).then(() => finish()));

onEachDatabase('sync reactors', (t) => {
  const sync = true;

  it('run in the order registered, inside the transaction, on events and on actions', async () => {
    const writes = (name, on) =>
      reactor(
        name,
        (subject, { perform }) => perform(addItem, { name: `${name} ${subject.name}` }),
        { sync, on },
      );
    const parent = pings('parent', ok);
    await t
      .runtime({ register: [writes('z', [pinged]), writes('a', [pinged, parent])] })
      .perform(parent);
    expect(await t.names()).to.deep.equal(['z pinged', 'a pinged', 'a parent']);
    expect(await t.actions({ parentId: (await t.actions())[0].id })).to.have.length(3);
  });

  it('undo everything when one throws', async () => {
    const register = [
      reactor('later', boom, { on: [pinged, addItem] }),
      reactor('throws', () => boom(), { sync, on: [pinged, addItem] }),
    ];
    await thrownBy(t.runtime({ register }).emit(pinged));
    await thrownBy(t.runtime({ register }).perform(addItem, { name: 'a' }));
    expect([
      await t.count('rdux_events'),
      await t.count('rdux_jobs'),
      await t.names(),
    ]).to.deep.equal([0, 0, []]);
    expect(await t.statuses()).to.deep.equal(['item.add failed']);
  });

  it('end a loop with a clear error', async () => {
    const noop = action('noop', () => ok());
    const register = [
      reactor('echoes', (_e, { emit }) => emit(pinged), { sync }),
      reactor('again', (_a, { perform }) => perform(noop), { sync, on: [noop] }),
    ];
    await refused(
      t.runtime({ register }).emit(pinged),
      'NESTING_TOO_DEEP',
      /'echoes'.*sync reactors that call each other/,
    );
    await refused(t.runtime({ register }).perform(noop), 'NESTING_TOO_DEEP');
    expect([
      await t.count('rdux_events'),
      await t.count('rdux_actions', { status: 'ok' }),
    ]).to.deep.equal([0, 0]);
  });

  it('are checked when they are defined', async () => {
    await refused(() => reactor('r', boom, { on: [undefined] }), 'INVALID_DEFINITION', /`on`/);
    await refused(
      () => reactor('r', boom, { maxAttempts: 0 }),
      'INVALID_DEFINITION',
      /`maxAttempts`/,
    );
  });
});

for (const engine of ['the built-in queue', ...(redis ? ['BullMQ'] : [])]) {
  onEachDatabase(`jobs on ${engine}`, (t) => {
    let name;
    beforeEach(() => {
      name = `rdux-test-${randomUUID()}`;
      if (engine !== 'BullMQ') return;
      const queue = new Queue(name, { connection: redis });
      t.onClose(() => queue.obliterate({ force: true }).finally(() => queue.close()));
    });
    const work = (runtime, options) =>
      runtime.work({
        ...options,
        ...(engine === 'BullMQ' && { queue: bullmq({ connection: redis, name }) }),
      });
    const jobs = async (filter) =>
      (await t.runtime().jobs.find({ order: 'oldest', ...filter })).items;

    it('runs a reactor later, as the original actor, and says what caused its actions', async () => {
      const runtime = t.runtime({
        register: [reactor('adds', ({ data }, { perform }) => perform(addItem, { name: data }))],
      });
      await runtime.perform(pings('a', ok), 1, {
        meta: { actorId: 7, requestId: 'r', stream: 's', ip: 'i' },
      });
      const [job] = await jobs({ status: 'pending' });
      expect(await t.names()).to.deep.equal([]);
      await work(runtime).drain();
      expect((await t.actions({ name: 'item.add' }))[0]).to.deep.include({
        parentId: null,
        meta: {
          actorId: '7',
          requestId: 'r',
          causedBy: { type: 'reactor', name: 'adds', jobId: job.id, eventId: job.eventId },
        },
      });
      expect(await runtime.jobs.get(job.id)).to.include({ status: 'done', attempts: 1 });
    });

    it('starts no reactor for an action or child that rolled back', async () => {
      const seen = [];
      const [declines, stands] = [pings('declines', fail), pings('stands', ok)];
      const runtime = t.runtime({
        register: [
          reactor('sees', ({ name, data }) => seen.push(data ?? `action ${name}`), {
            on: [pinged, declines, stands],
          }),
        ],
      });
      await runtime.perform(
        action('falls', (_p, { perform }) => perform(stands).then(() => fail(1, { save: true }))),
      );
      await runtime.perform(
        action('goes on', (_p, { perform }) => perform(declines).then(() => perform(stands))),
      );
      await work(runtime).drain();
      expect(seen).to.have.members(['stands', 'action stands']);
    });

    it('retries with backoff, parks the job as dead, and runs it again on jobs.retry', async () => {
      const waits = [];
      let works = false;
      const secret = defineEvent({ name: 'secret', encrypt: ['code'] });
      const fails = reactor('fails', ({ data }) => works || boom(`no luck with ${data.code}`), {
        on: [secret],
        maxAttempts: 3,
        backoff: (attempt) => (waits.push(attempt), 5),
      });
      const runtime = t.runtime({ register: [fails], keys: [newKey('k')] });
      await runtime.emit(secret, { data: { code: 'hunter2' } });
      const worker = work(runtime);
      await worker.drain();
      const [dead] = await jobs({ status: 'dead', name: 'fails' });
      expect([dead.attempts, dead.error.message, waits]).to.deep.equal([
        3,
        'no luck with [FILTERED]',
        [1, 2, 3],
      ]);
      expect(t.logs.join()).to.include('attempt 3 of 3').and.not.include('hunter2');
      works = true;
      await runtime.jobs.retry(dead.id);
      await worker.drain();
      expect((await runtime.jobs.get(dead.id)).status).to.equal('done');
      await refused(runtime.jobs.retry(dead.id), 'NOT_RETRYABLE');
      await refused(runtime.jobs.retry('x'), 'NOT_FOUND');
    });

    it('spreads the retries of jobs that failed together', async () => {
      const runtime = t.runtime({
        register: [reactor('fails', () => boom(), { backoff: 1_000_000 })],
      });
      for (let n = 0; n < 8; n++) await runtime.emit(pinged);
      await work(runtime).drain();
      const waits = (await jobs({ status: 'pending' })).map(
        ({ runAt, createdAt }) => runAt - createdAt,
      );
      expect(waits).to.have.length(8);
      expect(Math.min(...waits)).to.be.at.least(499_000);
      expect(Math.max(...waits) - Math.min(...waits)).to.be.within(30_000, 560_000);
    });

    it('runs an enqueued action when it is due, and retries one that throws', async () => {
      const flaky = action('flaky', (_payload, { previous, note, signal }) =>
        previous ? ok(1, { result: [previous.result, signal.aborted] }) : (note({ n: 1 }), boom()),
      );
      const runtime = t.runtime();
      const [soon, late] = [
        await runtime.enqueue(addItem, { name: 'soon' }, { delayMs: 50, meta: { actorId: 1 } }),
        await runtime.enqueue(addItem, { name: 'late' }, { delayMs: 3_600_000 }),
      ];
      await runtime.enqueue(flaky);
      await runtime.enqueue(action('declines', () => fail()));
      await refused(runtime.enqueue(addItem, { pin: 1 }), 'PAYLOAD_FILTERED');
      work(runtime);
      await eventually(async () => (await jobs({ status: 'done' })).length === 3);
      expect([await t.names(), late.status]).to.deep.equal([['soon'], 'pending']);
      expect((await runtime.actions.get(soon.id)).meta).to.nested.include({
        actorId: '1',
        'causedBy.type': 'job',
      });
      expect((await t.actions({ name: 'flaky', status: 'ok' }))[0].result).to.deep.equal([
        { n: 1 },
        false,
      ]);
      expect(await t.actions({ name: 'declines' })).to.have.length(1);
    });

    it('is woken at once by a commit in its own process', async () => {
      const called = gate();
      const runtime = t.runtime({ register: [reactor('calls', called.open)], leaseMs: 3_600_000 });
      await work(runtime, { pollMs: 3_600_000 }).drain();
      await sleep(50);
      await runtime.emit(pinged, { data: 'now' });
      expect((await called).data).to.equal('now');
    });

    it('shares jobs among workers, each within its concurrency, and leaves those that it has no code for', async () => {
      const [seen, running] = [[], new Set()];
      let most = 0;
      const register = [
        reactor('slow', async ({ data }) => {
          most = Math.max(most, running.add(data).size);
          await sleep(15);
          running.delete(data);
          seen.push(data);
        }),
      ];
      const emitter = t.runtime({ register: [...register, reactor('elsewhere', boom)] });
      for (let data = 0; data < 20; data++) await emitter.emit(pinged, { data });
      await Promise.all(
        [1, 2].map(() =>
          work(t.runtime({ register, knex: t.connect() }), { concurrency: 2 }).drain(),
        ),
      );
      expect(seen).to.have.members(times(20, (n) => n));
      expect(most).to.be.within(2, 4);
      expect(await jobs({ status: 'pending', name: 'elsewhere' })).to.have.length(20);
    });

    it('does not tell a slow enqueued action that it is dead', async () => {
      const runtime = t.runtime({ leaseMs: 400 });
      await runtime.enqueue(
        action('slow', (_payload, { signal }) => sleep(1000, ok(), { signal })),
        1,
        { maxAttempts: 1 },
      );
      await work(runtime).drain();
      expect(await t.statuses()).to.deep.equal(['slow ok']);
    });

    it('leaves new jobs to the others while it is stopping', async () => {
      const [reached, release, done] = [gate(), gate(), []];
      const register = [
        reactor('r', ({ data }) => (data === 'slow' ? (reached.open(), release) : done.push(data))),
      ];
      const [leaving, staying] = [t.runtime({ register }), t.runtime({ register })];
      await leaving.emit(pinged, { data: 'slow' });
      const worker = work(leaving);
      await reached;
      const stopped = worker.stop();
      work(staying, { concurrency: 1 });
      for (let data = 0; data < 20; data++) await staying.emit(pinged, { data });
      await eventually(() => done.length === 20);
      release.open();
      await stopped;
    });

    it('keeps a decrypted value out of the error of an upcast', async () => {
      const keys = [newKey('k')];
      const listening = (more) => {
        const type = defineEvent({ name: 'secret', encrypt: ['code'], ...more });
        return [
          type,
          t.runtime({ keys, register: [reactor('r', ok, { on: [type], maxAttempts: 1 })] }),
        ];
      };
      const [type, runtime] = listening();
      await runtime.emit(type, { data: { code: 'hunter2' } });
      await work(listening({ upcast: [({ code }) => BigInt(code)] })[1]).drain();
      expect((await jobs())[0].error.message).to.equal('Cannot convert [FILTERED] to a BigInt');
    });

    it('finishes the running job when it is stopped, and takes no other', async () => {
      const [reached, release] = [gate(), gate()];
      const runtime = t.runtime({ register: [reactor('slow', () => (reached.open(), release))] });
      for (const data of [1, 2]) await runtime.emit(pinged, { data });
      const worker = work(runtime, { concurrency: 1 });
      await reached;
      const stopped = worker.stop();
      await sleep(30).then(release.open);
      await stopped;
      expect((await jobs()).map(({ status }) => status)).to.have.members(['done', 'pending']);
    });
  });
}
