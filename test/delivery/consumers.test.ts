import { expect } from 'chai';
import { defineConsumer, defineEvent } from 'rdux';
import { accounts, counted, createAccounts } from '../entities/shared';
import { addItem, boom, eventually, gate, refused, sleep, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { createDeliveries, definitions } from './shared';

const pinged = defineEvent({ name: 'pinged' });

onEachDatabase('consumers', (t) => {
  let seen;
  beforeEach(() => ((seen = []), createAccounts(t.knex)));
  const consumer = (more) =>
    defineConsumer({ name: 'c', on: [pinged], call: ({ data }) => seen.push(data), ...more });
  const ping = async (runtime, ...all) => {
    for (const data of all) await runtime.emit(pinged, { data });
  };

  it('reads all history when added later, or only what comes with from: end, and goes on from its cursor', async () => {
    await ping(t.runtime(), 1, 2);
    await t.runtime().emit(counted, { id: 1 });
    const late = [];
    const register = [
      consumer(),
      consumer({ name: 'late', from: 'end', call: ({ data }) => late.push(data) }),
    ];
    const runtime = t.runtime({ register });
    expect((await runtime.consumers.list()).map(({ lag }) => lag)).to.deep.equal([3, 0]);
    await runtime.work().drain();
    await runtime.close();
    await ping(t.runtime(), 3);
    expect((await t.runtime().consumers.list())[0]).to.deep.equal({
      name: 'c',
      cursor: 3,
      lag: 1,
      lastError: null,
    });
    await t.runtime({ register }).work().drain();
    expect([seen, late]).to.deep.equal([[1, 2, 3], [3]]);
  });

  it('with from: end, gets an event that is emitted just after the worker starts', async () => {
    const runtime = t.runtime({ register: [consumer({ from: 'end' })] });
    await ping(runtime, 'old');
    const worker = runtime.work();
    await ping(runtime, 'new').then(worker.drain);
    expect(seen).to.deep.equal(['new']);
  });

  it('retries a failing event and never skips it, while other entities go on', async () => {
    let broken = true;
    const call = ({ entityId, version }) =>
      broken && entityId === '1' && version === 2 ? boom() : seen.push(`${entityId}:${version}`);
    const runtime = t.runtime({ register: [consumer({ on: [accounts], concurrency: 2, call })] });
    for (const id of [1, 1, 1, 2, 2]) await runtime.emit(counted, { id });
    await runtime.work().drain();
    const [{ cursor, lag, lastError }] = await runtime.consumers.list();
    expect([cursor, lag, lastError.message, seen.toSorted()]).to.deep.equal([
      1,
      4,
      'boom',
      ['1:1', '2:1', '2:2'],
    ]);
    broken = false;
    await eventually(async () => (await runtime.consumers.list())[0].lag === 0);
    expect([seen.slice(3), (await runtime.consumers.list())[0].lastError]).to.deep.equal([
      ['1:2', '1:3'],
      null,
    ]);
  });

  it('is drained by a new worker whose code has been mended', async () => {
    const broken = t.runtime({ register: [consumer({ call: () => boom() })] });
    await ping(broken, 1, 2);
    await broken.work().drain().then(broken.close);
    expect((await broken.consumers.list())[0].lastError.position).to.equal(1);
    await t
      .runtime({ register: [consumer()] })
      .work()
      .drain();
    expect(seen).to.deep.equal([1, 2]);
  });

  it('moves with seek, also in the middle of a batch', async () => {
    const [reached, release] = [gate(), gate()];
    const runtime = t.runtime({
      register: [consumer({ call: ({ data }) => (seen.push(data), reached.open(), release) })],
    });
    await ping(runtime, 1, 2, 3);
    await runtime.consumers.seek('c', 1);
    const worker = runtime.work();
    await reached;
    await runtime.consumers.seek('c', 'start');
    release.open();
    await worker.drain();
    expect(seen).to.deep.equal([2, 3, 1, 2, 3]);
    await refused(runtime.consumers.seek('c', 4), 'INVALID_ARGUMENT', /0 to 3/);
    await refused(runtime.consumers.seek('other', 0), 'NOT_FOUND');
  });

  it('has one leader, is woken by a commit, and performs as the original actor', async () => {
    const register = [
      consumer({ call: ({ data }, { perform }) => perform(addItem, { name: data }) }),
    ];
    const runtimes = [1, 2].map(() => t.runtime({ register, leaseMs: 3_600_000 }));
    for (const runtime of runtimes) await runtime.work({ pollMs: 3_600_000 }).drain();
    const { event } = await runtimes[0].emit(pinged, {
      data: 'a',
      meta: { actorId: 7, requestId: 'r' },
    });
    await eventually(async () => (await runtimes[1].consumers.list())[0].lag === 0);
    expect((await t.actions()).map(({ meta }) => meta)).to.deep.equal([
      {
        actorId: '7',
        requestId: 'r',
        causedBy: { type: 'consumer', name: 'c', eventId: event.id },
      },
    ]);
  });

  it('sends a few reads, and no write, at each poll while idle', async () => {
    const runtime = t.runtime({ register: [consumer()], leaseMs: 3_600_000 });
    await runtime.work({ pollMs: 100 }).drain();
    await sleep(100);
    const statements = [];
    t.knex.on('query', ({ sql }) => statements.push(sql));
    const started = performance.now();
    await sleep(500);
    expect(statements.length).to.be.within(1, 2 * (2 + (performance.now() - started) / 100));
    expect(statements.filter((sql) => !sql.startsWith('select'))).to.deep.equal([]);
  });

  it('gets every committed event of 16 writers in two processes, each entity in order', async () => {
    await createDeliveries(t.knex);
    const all = [];
    const register = [...definitions, consumer({ on: [counted], call: ({ id }) => all.push(id) })];
    const runtime = t.runtime({ register });
    if (t.postgres) {
      const unrelated = await t.connect().transaction();
      t.onClose(() => unrelated.rollback());
      await unrelated('items').insert({ name: 'held open' });
    }
    const worker = runtime.work({ pollMs: 10 });
    const writers = await Promise.all([1, 2].map(() => t.child(require.resolve('./shared'))));
    await Promise.all(writers.map((writer, seed) => writer.call('write', seed + 1, 8, 25)));
    await worker.drain();

    const committed = await t.knex('rdux_events').orderBy('position').pluck('id');
    expect(committed.length)
      .to.equal(await t.count('rdux_actions', { status: 'ok' }))
      .and.be.within(330, 390);
    expect(all).to.deep.equal(committed);
    for (const { id, count } of await t.knex('accounts')) {
      const versions = await t
        .knex('deliveries')
        .where({ entity_id: String(id) })
        .orderBy('id')
        .pluck('version');
      expect(versions).to.deep.equal(times(count, (n) => n + 1));
    }
  });

  // SQLite has one writer, so there commits can't overtake each other.
  if (!t.postgres) return;
  it('skips nothing when a later event commits first and another rolls back', async () => {
    const runtime = t.runtime({ register: [consumer()] });
    const worker = runtime.work();
    const [slow, doomed] = [await t.knex.transaction(), await t.knex.transaction()];
    await runtime.emit(pinged, { data: 100, trx: slow });
    await runtime.emit(pinged, { data: 101 });
    await runtime.emit(pinged, { data: 102, trx: doomed });
    await worker.drain();
    expect(seen).to.deep.equal([101]);
    await Promise.all([slow.commit(), doomed.rollback()]);
    await worker.drain();
    expect(seen).to.deep.equal([101, 100]);
  });
});
