import { expect } from 'chai';
import { defineConsumer, defineEvent, defineProcess, defineReactor, fail, ok } from 'rdux';
import { assertRefused, runJobs } from 'rdux/testing';
import { z } from 'zod';
import { action, boom, ending, eventually, gate, refused, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { accounts, createAccounts, opened } from './shared';

const denied = defineEvent({ name: 'denied', evenIfFailed: true, data: z.any() });
const plain = defineEvent({ name: 'plain' });
const conflict = () => Object.assign(new Error('again'), { code: '40001' });

/** Writes an item and both events, and then ends as `end` does. */
const trying = (end, more) =>
  action(
    'try',
    async (_payload, ctx) => {
      await ctx.db('items').insert({ name: 'a' });
      await ctx.emit(plain);
      await ctx.emit(denied, { data: { at: new Date(0) } });
      return end(ctx);
    },
    more,
  );

onEachDatabase('evenIfFailed', (t) => {
  const heard = [];
  const listeners = [
    defineReactor({ name: 'job', on: [denied], call: () => heard.push('job') }),
    defineConsumer({ name: 'consumer', on: [denied], call: () => heard.push('consumer') }),
    defineReactor({
      name: 'sync',
      on: [denied],
      sync: true,
      call: (_event, { db }) => db('items').insert({ name: 'sync' }),
    }),
  ];
  // Whatever waits for a second connection would hang.
  let knex;
  const open = (options) => t.runtime({ knex, register: listeners, ...options });
  beforeEach(() => {
    heard.length = 0;
    knex = t.connect({ pool: { min: 0, max: 1 } });
  });

  const events = async () => (await t.runtime().events.find({ order: 'oldest' })).items;

  /** The event alone is left, once, with its record and all that follows from it. */
  async function expectKept(runtime, status) {
    const [event, ...others] = await events();
    expect([event?.name, others]).to.deep.equal(['denied', []]);
    expect((await runtime.actions.get(event.actionId))?.status).to.equal(status);
    await runJobs(runtime);
    expect([heard.sort(), await t.names()]).to.deep.equal([['consumer', 'job'], ['sync']]);
    expect(t.logs.filter((line) => line.startsWith('error'))).to.deep.equal([]);
    return event;
  }

  for (const [title, end, settings, options] of [
    ['a fail', () => fail()],
    ['a throw', () => boom()],
    ['a throw in dev mode', () => boom(), {}, { dev: true }],
    ['a throw with no write ahead', () => boom(), { writeAhead: false }],
    ['an SQL error', ({ db }) => db('items').insert({ name: 'a' })],
    ['a timeout', () => gate(), { timeoutMs: 1500 }],
    ['conflicts to the end', () => Promise.reject(conflict()), { conflictRetries: 2 }],
  ]) {
    it(`outlasts ${title}`, async () => {
      const runtime = open(options);
      await ending(runtime.perform(trying(end, settings), {}, { meta: { actorId: 7 } }));
      const { data, meta } = await expectKept(runtime, 'failed');
      expect([data, meta.actorId]).to.deep.equal([{ at: new Date(0) }, '7']);
    });
  }

  it('outlasts a failed commit', async () => {
    if (!t.postgres) await knex.raw('pragma foreign_keys = on');
    await knex.raw(
      'create table parts (item integer references items (id) deferrable initially deferred)',
    );
    const runtime = open();
    const orphan = trying(({ db }) => db('parts').insert({ item: 99 }).then(ok));
    expect((await thrownBy(runtime.perform(orphan))).message).to.match(/foreign key/i);
    await expectKept(runtime, 'failed');
  });

  it('can report an SQL error that has aborted the transaction', async () => {
    const runtime = open();
    let emitted;
    const reporting = action('report', async (_payload, { db, emit }) => {
      await db('missing').catch(async () => (emitted = await emit(denied)));
      return fail('reported');
    });
    expect((await runtime.perform(reporting)).val).to.equal('reported');
    expect((await expectKept(runtime, 'failed')).id).to.equal(emitted.event.id);
  });

  it('commits with a success, once across conflicts', async () => {
    let tries = 0;
    const child = trying(() => (tries === 1 ? fail() : ok()));
    const parent = action(
      'parent',
      async (_payload, { perform }) => {
        tries++;
        await perform(child);
        return tries < 3 ? Promise.reject(conflict()) : ok();
      },
      { conflictRetries: 2 },
    );
    await open().perform(parent);
    expect((await events()).map(({ name }) => name)).to.deep.equal(['plain', 'denied']);
    expect([tries, await t.count('rdux_jobs')]).to.deep.equal([3, 1]);
  });

  for (const [childEnd, parentEnd, status] of [
    [ok, fail, 'rolled_back'],
    [fail, fail, 'failed'],
    [fail, ok, 'failed'],
  ]) {
    it(`outlasts a child's ${childEnd.name} in a parent's ${parentEnd.name}`, async () => {
      const runtime = open();
      const child = trying(() => childEnd());
      const middle = action('middle', (_payload, { perform }) => perform(child));
      await runtime.perform(
        action('top', (_, { perform }) => perform(middle).then(() => parentEnd())),
      );
      await expectKept(runtime, status);
      expect((await t.actions()).map(({ name }) => name)).to.deep.equal(['top', 'middle', 'try']);
    });
  }

  it("outlasts a parent's timeout while the child runs", async () => {
    const runtime = open();
    const child = trying(() => gate());
    const parent = action('parent', (_, { perform }) => perform(child), { timeoutMs: 1500 });
    await refused(runtime.perform(parent), 'TIMED_OUT');
    await expectKept(runtime, 'rolled_back');
  });

  it("outlasts the app's savepoint in an action that succeeds", async () => {
    const runtime = open();
    const child = trying(() => ok());
    const parent = action('parent', async (_payload, { db, perform }) => {
      await ending(db.transaction(() => perform(child).then(() => boom())));
      return ok();
    });
    await runtime.perform(parent);
    await expectKept(runtime, 'rolled_back');
  });

  for (const [end, finish, status] of [
    [ok, 'rollback', 'rolled_back'],
    [fail, 'rollback', 'failed'],
    [fail, 'commit', 'failed'],
  ]) {
    it(`outlasts ${end.name} and ${finish} in the caller's trx`, async () => {
      const runtime = open();
      const trx = await knex.transaction();
      await runtime.perform(
        trying(() => end()),
        {},
        { trx },
      );
      await trx[finish]();
      await eventually(() => t.count('rdux_events'));
      await runtime.close();
      await expectKept(runtime, status);
    });
  }

  it('outlasts a trx that ends under the action', async () => {
    const runtime = open();
    const trx = await knex.transaction();
    const cut = trying(() => trx.rollback().then(() => ok()));
    await refused(runtime.perform(cut, {}, { trx }), 'TRANSACTION_ENDED');
    await runtime.close();
    await expectKept(runtime, 'failed');
  });

  it('outlasts a failed step', async () => {
    const runtime = open();
    await runtime.start(defineProcess({ name: 'flow', steps: [trying(() => fail())] }), {});
    await expectKept(runtime, 'failed');
  });

  it('outlasts a transaction of no action', async () => {
    await createAccounts(knex);
    const runtime = open({ register: [] });
    await ending(knex.transaction((trx) => runtime.emit(denied, { trx }).then(() => boom())));
    await ending(
      runtime.entity(accounts).enableWrites(() => runtime.emit(denied).then(() => boom())),
    );
    await runtime.close();
    expect((await events()).map(({ actionId }) => actionId)).to.deep.equal([null, null]);
  });

  it('is written once with no transaction, and once for a key', async () => {
    const runtime = open({ register: [] });
    const alone = action('alone', (_, { emit }) => emit(denied).then(() => fail()), {
      transaction: false,
    });
    const keyed = action('keyed', (_, { emit }) =>
      emit(denied, { uniqueKey: 'k' }).then(() => fail()),
    );
    for (const one of [alone, keyed, keyed]) await runtime.perform(one);
    expect(await t.count('rdux_events')).to.equal(2);
    expect(await t.statuses()).to.deep.equal(['alone failed', 'keyed failed']);
  });

  it('is an option of emit too, which overrides the definition', async () => {
    const both = action('both', async (_payload, { emit }) => {
      await emit(denied, { evenIfFailed: false });
      await emit(plain, { evenIfFailed: true });
      return fail();
    });
    await open().perform(both);
    expect((await events()).map(({ name }) => name)).to.deep.equal(['plain']);
  });

  it('is kept although a sync reactor throws, and what its reactors emit comes once', async () => {
    const echo = defineEvent({ name: 'echo', evenIfFailed: true });
    const sync = (name, call) => defineReactor({ name, on: [denied], sync: true, call });
    const throwing = sync('throwing', (_, { db }) =>
      db('items')
        .insert({ name: 'b' })
        .then(() => boom()),
    );
    const runtime = open({ register: [sync('echoing', (_, { emit }) => emit(echo)), throwing] });
    for (const call of [() => runtime.perform(trying(() => ok())), () => runtime.emit(denied)])
      expect((await thrownBy(call)).message).to.equal('boom');
    await runtime.close();
    expect((await events()).map(({ name }) => name)).to.deep.equal([
      'denied',
      'echo',
      'denied',
      'echo',
    ]);
    expect(await t.names()).to.deep.equal([]);
    expect(t.logs.join()).to.include("is kept, although its sync reactor 'throwing' threw: boom");
  });

  it('leaves nothing behind in assertRefused', async () => {
    const runtime = open();
    expect((await thrownBy(assertRefused(runtime, denied, {}))).message).to.include('accepted');
    await runtime.close();
    expect(await events()).to.deep.equal([]);
  });

  it('is refused with an entity, and where it is no boolean', async () => {
    const runtime = open();
    const definition = { name: 'a', entity: accounts, evenIfFailed: true };
    await refused(() => defineEvent(definition), 'INVALID_DEFINITION', /no entity/);
    await refused(runtime.emit(opened, { evenIfFailed: true }), 'INVALID_ARGUMENT', /no entity/);
    await refused(
      runtime.emit(plain, { evenIfFailed: 'yes' }),
      'INVALID_ARGUMENT',
      /true or false/,
    );
  });
});
