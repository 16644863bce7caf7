import { defineConsumer, defineEvent, defineReactor, fail, ok } from 'rdux';
import { accounts, counted } from '../entities/shared';
import { action, blockEventLoop, seeded, sleep, times } from '../support/helpers';
import { die } from '../undo/shared';

export const pinged = defineEvent({ name: 'pinged' });

const log = (db, value) => db('deliveries').insert({ pid: process.pid, ...value });

export function createDeliveries(knex) {
  return knex.schema.createTable('deliveries', (table) => {
    table.increments();
    table.integer('pid');
    table.string('entity_id');
    table.integer('version');
    table.string('note');
  });
}

export const handler = defineReactor({
  name: 'handler',
  on: [pinged],
  maxAttempts: 2,
  backoff: 1,
  async call({ data }, { db, signal, attempt }) {
    if (data === 'poison' || process.env.DIE_ON === data) die();
    if (data === 'freeze' && attempt === 1) {
      blockEventLoop(2500);
      if (!signal.aborted) await new Promise((told) => signal.addEventListener('abort', told));
      await log(db, { note: `told ${signal.reason.code}` });
      throw new Error('too late');
    }
    await log(db, { note: data });
  },
});

export const follower = defineConsumer({
  name: 'follower',
  on: [accounts],
  concurrency: 4,
  async call({ entityId, version }, { db }) {
    if (process.env.DIE_ON === `${entityId}:${version}`) die();
    await log(db, { entity_id: entityId, version });
  },
});

const writes = action('writes', async ({ id, waits, commits }, { db, emit }) => {
  // This write gives the transaction its id long before the event gets its place in line.
  await db('items').insert({ value: id });
  await sleep(waits[0]);
  await emit(counted, { id });
  await sleep(waits[1]);
  return commits ? ok() : fail();
});

export async function write(runtime, seed, writers, each) {
  const random = seeded(seed);
  const writer = async () => {
    for (let n = 0; n < each; n++) {
      const waits = [random() * 3, random() * 8];
      await runtime.perform(writes, {
        id: 1 + Math.floor(random() * 12),
        waits,
        commits: random() >= 0.1,
      });
    }
  };
  await Promise.all(times(writers, writer));
}

export const definitions = [handler, follower, counted];
