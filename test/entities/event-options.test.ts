import { expect } from 'chai';
import express from 'express';
import { defineConsumer, defineEntity, defineEvent, defineReactor, fail, ok, rdux } from 'rdux';
import { assertReactors, runJobs } from 'rdux/testing';
import request from 'supertest';
import { z } from 'zod';
import { action, gate, refused } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { accounts, changed, counted, createAccounts, event, opened } from './shared';
import { claim, claimed } from './unique-key-app';

onEachDatabase("an event's meta schema", (t) => {
  const meta = z.object({
    actorId: z.string(),
    reason: z.string().trim(),
    via: z.string().default('web'),
  });
  const noted = defineEvent({ name: 'noted', meta });

  it('sees the meta of request, action and call, and strips none of it', async () => {
    const noting = action('note', async (_, { emit }) =>
      ok(await emit(noted, { meta: { more: 1 } })),
    );
    const app = express().use(rdux({ runtime: t.runtime(), actor: () => 7 }));
    app.get('/', async (req, res) =>
      res.json(await req.perform(noting, {}, { meta: { reason: ' why ' } })),
    );
    const { body } = await request(app).get('/').set('x-request-id', 'r1');
    const stored = await t.runtime().events.get(body.val.event.id);
    expect(stored.meta).to.include({
      actorId: '7',
      requestId: 'r1',
      reason: 'why',
      via: 'web',
      more: 1,
    });
  });

  it('refuses with errors by field, whatever `onInvalid` says', async () => {
    const lenient = defineEvent({ name: 'lenient', meta, onInvalid: 'ignore' });
    const error = await refused(
      t.runtime().emit(lenient, { meta: { actorId: '7' } }),
      'INVALID_EVENT',
    );
    expect(error.errors).to.have.keys('meta.reason');
    expect(await t.count('rdux_events')).to.equal(0);
  });

  it('sees secrets, and neither quotes nor stores them', async () => {
    const token = z
      .string()
      .refine((text) => text.startsWith('good'), { error: ({ input }) => `bad ${input}` });
    const signed = defineEvent({ name: 'signed', meta: z.object({ token }) });
    const emit = (value) => t.runtime().emit(signed, { meta: { token: value } });
    const error = await refused(emit('hunter22'), 'INVALID_EVENT', /meta.token: bad \[FILTERED\]$/);
    expect(error.errors).to.deep.equal({ 'meta.token': ['bad [FILTERED]'] });
    expect((await emit('good-one')).event.meta).to.deep.equal({ token: '[FILTERED]' });
  });

  it('holds for adopt, which takes meta', async () => {
    await createAccounts(t.knex, { protect: false });
    await t.knex('accounts').insert({ name: 'old' });
    const imported = event('imported', { meta: z.object({ reason: z.string() }) });
    const handle = t.runtime().entity(accounts);
    await refused(handle.adopt(imported), 'INVALID_EVENT', /adopt account 1.*meta.reason/);
    expect(await handle.adopt(imported, { meta: { reason: 'import' } })).to.equal(1);
    expect((await handle.events(1))[0].meta).to.deep.equal({ reason: 'import' });
  });

  it('must be a schema of an object', async () => {
    await refused(
      () => defineEvent({ name: 'a', meta: { reason: z.string() } }),
      'INVALID_DEFINITION',
    );
    const odd = defineEvent({ name: 'odd', meta: z.any().transform(String) });
    await refused(t.runtime().emit(odd), 'INVALID_DEFINITION', /must give an object/);
  });
});

onEachDatabase('uniqueKey', (t) => {
  beforeEach(() => createAccounts(t.knex));

  it('gives the first event to every actor and id of one event type', async () => {
    const { emit, perform } = t.runtime();
    const first = await emit(counted, { id: 1, uniqueKey: 5, meta: { actorId: 1 } });
    const again = await emit(counted, { id: 2, uniqueKey: '5', meta: { actorId: 2 } });
    const inAction = await perform(claim, { uniqueKey: 5 });
    for (const repeat of [again, inAction.val])
      expect(repeat).to.deep.equal({ ...first, replayed: true });
    expect(await t.count('accounts')).to.equal(1);
    for (const options of [
      { uniqueKey: 5 },
      { idempotencyKey: 5 },
      { uniqueKey: null },
      { uniqueKey: null },
    ])
      expect(await emit(claimed, options)).not.to.have.property('replayed');
  });

  it('is free again after a rollback', async () => {
    const { emit, perform } = t.runtime();
    await perform(
      action('a', (_, ctx) => ctx.emit(claimed, { uniqueKey: 'k' }).then(() => fail())),
    );
    expect(await emit(claimed, { uniqueKey: 'k' })).not.to.have.property('replayed');
  });

  it('lets one of the racing callers in two processes write', async () => {
    const app = require.resolve('./unique-key-app');
    const children = await Promise.all([t.child(app), t.child(app)]);
    const all = (await Promise.all(children.map((child, n) => child.call('race', n + 1)))).flat();
    expect([
      new Set(all.map(({ id }) => id)).size,
      all.filter(({ replayed }) => !replayed).length,
      await t.count('accounts'),
    ]).to.deep.equal([8, 8, 8]);
  });

  it('is refused where it is no text, or comes with an idempotency key', async () => {
    const { emit } = t.runtime();
    for (const uniqueKey of ['', {}, true])
      await refused(emit(claimed, { uniqueKey }), 'INVALID_IDEMPOTENCY_KEY');
    await refused(
      emit(claimed, { uniqueKey: 'a', idempotencyKey: 'b' }),
      'INVALID_ARGUMENT',
      /one key/,
    );
  });
});

onPostgres('uniqueKey above read committed', (t) => {
  for (const isolation of ['repeatable read', 'serializable']) {
    it(`meets a key that its snapshot lacks as a conflict, at ${isolation}`, async () => {
      const runtime = t.runtime();
      const [begun, taken] = [gate(), gate()];
      const late = action(
        'late',
        async (_payload, { db, emit }) => {
          begun.open(await db('items'));
          await taken;
          return ok(await emit(claimed, { uniqueKey: 'k' }));
        },
        { isolation, conflictRetries: 1 },
      );
      const outcome = runtime.perform(late);
      await begun;
      const first = await runtime.emit(claimed, { uniqueKey: 'k' }).finally(taken.open);
      expect((await outcome).val).to.deep.equal({ ...first, replayed: true });
    });
  }
});

onEachDatabase('listening to an entity', (t) => {
  beforeEach(() => createAccounts(t.knex));

  it('hears each of its events once, also those that the worker has not registered', async () => {
    const heard = { sync: [], job: [], consumer: [] };
    const settings = (name) => ({
      name,
      on: [accounts, opened],
      call: (one) => heard[name].push(one.name),
    });
    const register = [
      defineReactor({ ...settings('sync'), sync: true }),
      defineReactor(settings('job')),
      defineConsumer(settings('consumer')),
    ];
    const runtime = t.runtime({ register });
    runtime.register(changed);
    for (const type of [opened, changed, counted]) await runtime.emit(type, { id: 1 });
    await runtime.emit(defineEvent({ name: 'account' }));
    await runtime.perform(action('account', () => ok()));
    await runJobs(t.runtime({ register }));
    for (const names of Object.values(heard))
      expect(names).to.have.members(['opened', 'changed', 'counted']);
    for (const source of [accounts, opened, counted])
      assertReactors(runtime, source, ['job', 'sync']);
    assertReactors(runtime, defineEntity({ name: 'opened', table: 'items' }), []);
  });
});
