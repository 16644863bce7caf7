import { expect } from 'chai';
import { Redis } from 'ioredis';
import { defineProcess, ok } from 'rdux';
import { bullmq } from 'rdux/bullmq';
import { counted, createAccounts } from '../entities/shared';
import { action, addItem, eventually, faultyLine, gate, sleep, times } from '../support/helpers';
import { ownPostgres, ownRedis } from '../support/servers';
import { postgresTools, redisServer } from '../support/services';
import { onEachDatabase } from '../support/suite';
import { createDeliveries, definitions, pinged } from './shared';

const shared = require.resolve('./shared');

onEachDatabase('delivery under faults', (t) => {
  beforeEach(() => createAccounts(t.knex).then(() => createDeliveries(t.knex)));
  const leaseMs = 400;
  const app = (options) => t.runtime({ register: definitions, leaseMs, ...options });
  const notes = () => t.knex('deliveries').orderBy('id').pluck('note');
  async function worker(env) {
    const child = await t.child(shared, { leaseMs, env });
    await child.call('work', { pollMs: 20 }).catch(() => undefined);
    return child;
  }

  it('loses no event when its leader is killed in mid-batch, and another takes over', async () => {
    const runtime = app();
    for (let n = 0; n < 60; n++) await runtime.emit(counted, { id: 1 + (n % 3) });
    const doomed = await worker({ DIE_ON: '2:12' });
    expect(await doomed.exited).to.equal('SIGKILL');
    expect(await t.count('deliveries')).to.be.within(11, 59);
    await runtime.work({ pollMs: 20 }).drain();
    for (const entity_id of ['1', '2', '3']) {
      const versions = await t
        .knex('deliveries')
        .where({ entity_id })
        .orderBy('id')
        .pluck('version');
      expect([...new Set(versions)]).to.deep.equal(times(20, (n) => n + 1));
    }
  });

  it('loses no job when its worker is killed', async () => {
    const runtime = app();
    for (const data of 'abcdefgh') await runtime.emit(pinged, { data });
    await (
      await worker({ DIE_ON: 'c' })
    ).exited;
    await runtime.work({ pollMs: 20 }).drain();
    expect([...new Set(await notes())]).to.have.members([...'abcdefgh']);
  });

  it('parks a job that kills its process every time', async () => {
    const runtime = app();
    await runtime.emit(pinged, { data: 'poison' });
    for (let attempt = 0; attempt < 2; attempt++)
      expect(await (await worker()).exited).to.equal('SIGKILL');
    await eventually(async () => (await runtime.recover()).released);
    expect((await runtime.jobs.find()).items[0]).to.nested.include({
      status: 'dead',
      attempts: 2,
      'error.code': 'LEASE_LOST',
    });
  });

  it("tells a handler that has outlived its lease, which then can't mark the job that another took", async () => {
    const runtime = app();
    await runtime.emit(pinged, { data: 'freeze' });
    const frozen = await worker();
    await eventually(() => t.count('rdux_jobs', { status: 'running' }));
    await runtime.work({ pollMs: 20 }).drain();
    await eventually(async () => (await notes()).includes('told LEASE_LOST'));
    await frozen.call('close');
    expect(await notes()).to.have.members(['freeze', 'told LEASE_LOST']);
    expect((await runtime.jobs.find()).items[0]).to.nested.include({
      status: 'done',
      attempts: 2,
      'error.code': 'LEASE_LOST',
    });
  });

  if (redisServer) {
    it("stops while Redis is down, and leaves the app's own client open", async () => {
      const redis = await ownRedis();
      t.onClose(redis.stop);
      await app()
        .work({ queue: bullmq(redis) })
        .stop();
      await redis.start();
      const client = new Redis({ ...redis.connection, maxRetriesPerRequest: null });
      t.onClose(() => client.disconnect());
      await sleep(2500);
      expect(
        (await client.client('LIST')).trim().split('\n'),
        'no one else has reconnected',
      ).to.have.length(1);
      const worker = app().work({ queue: bullmq({ connection: client }) });
      await worker.drain().then(worker.stop);
      expect(await client.ping()).to.equal('PONG');
    });

    it('loses no job while Redis is down, or when it is flushed', async () => {
      const redis = await ownRedis();
      t.onClose(redis.stop);
      const [reached, release] = [gate(), gate()];
      const runtime = app();
      await runtime.emit(pinged, { data: 'while down' });
      const worker = runtime.work({ concurrency: 1, pollMs: 50, queue: bullmq(redis) });
      await eventually(() => t.logs.some((line) => line.includes('BullMQ')));
      expect(await notes()).to.deep.equal([]);
      await redis.start();
      await worker.drain();

      await runtime.enqueue(
        action('holds', () => (reached.open(), release.then(() => ok())), { transaction: false }),
      );
      await reached;
      await runtime.emit(pinged, { data: 'flushed' });
      const client = new Redis(redis.connection);
      await eventually(() => client.llen('bull:rdux:wait'));
      await client.flushall().finally(() => client.disconnect());
      release.open();
      await worker.drain();
      expect(await notes()).to.deep.equal(['while down', 'flushed']);
      await redis.stop();
      await worker.stop();
    });
  }

  if (!t.postgres) return;
  it('outlives a lost connection', async () => {
    const line = await faultyLine(t);
    await app({ knex: line.knex }).work({ pollMs: 20 }).drain();
    line.down = true;
    line.cut();
    await app().emit(pinged, { data: 'a' });
    await app().emit(counted, { id: 1 });
    await sleep(2 * leaseMs);
    line.down = false;
    await eventually(async () => (await t.count('deliveries')) === 2);
    expect(t.logs.join()).to.match(/failed, and will go on: The database can't be reached/);
  });

  if (!postgresTools) return;
  it('finishes a recovery during which PostgreSQL restarts', async () => {
    const server = await ownPostgres();
    t.onClose(server.remove);
    const knex = t.connect({ connection: server.url });
    await knex.schema.createTable('items', (table) => [
      table.string('name'),
      table.integer('value'),
    ]);
    const [reached, restarted] = [gate(), gate()];
    const pauses = action('pauses', async (_payload, { db }) => {
      await db('items').insert({ name: 'second' });
      reached.open();
      return restarted.then(() => ok());
    });
    let dies = true;
    const flow = defineProcess({
      name: 'flow',
      steps: [addItem, (_payload, { perform }) => (dies ? undefined : perform(pauses))],
    });
    const runtime = t.runtime({ knex, leaseMs, register: [flow] });
    await runtime.migrate();
    const { id, steps } = (await runtime.start(flow, { name: 'first' })).process;
    // As a runner that died after the first step would have left it.
    const left = JSON.stringify([
      { ...steps[0], val: { value: null } },
      { ...steps[1], status: 'pending' },
    ]);
    await knex('rdux_processes').update({ status: 'running', lease_until: 0, steps: left });
    dies = false;

    runtime.work({ pollMs: 20 });
    await reached;
    await server.crash();
    restarted.open();
    await sleep(100);
    await server.start();
    await eventually(
      async () => (await runtime.processes.get(id).catch(() => null))?.status === 'ok',
    );
    expect(await knex('items').pluck('name')).to.have.members(['first', 'second']);
  });
});
