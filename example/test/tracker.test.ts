import { join } from 'node:path';
import { expect } from 'chai';
import {
  assertEmitted,
  assertPerformed,
  assertReactors,
  assertRefused,
  createTestRuntime,
  runJobs,
} from 'rdux/testing';
import request from 'supertest';
import { postgresUrl, targets } from '../../test/support/databases';
import { createApp } from '../app';
import { customerCreated, customerDeleted, customerLocked, customerUpdated } from '../customers';
import { definitions } from '../definitions';
import { sendWelcome } from '../followers';
import { DECLINED_CARD, FLAKY_CARD, GOOD_CARD, gateway } from '../gateway';

// An app's own tests would need only the first: with no `knex`, the database is in memory.
const databases = {
  'in memory': async () => undefined,
  ...(postgresUrl &&
    Object.fromEntries(
      targets
        .filter(({ postgres }) => postgres)
        .map(({ name, emptyDatabase }) => [name, emptyDatabase]),
    )),
};

for (const [name, database] of Object.entries(databases)) {
  describe(`the task tracker (${name})`, () => {
    let runtime, app;
    const send = (method, path, body, user = 1) =>
      request(app)[method](path).set('X-User-Id', String(user)).send(body);
    const post = (...args) => send('post', ...args);
    const titles = async () => (await send('get', '/tasks')).body.tasks.map(({ title }) => title);

    beforeEach(async () => {
      runtime = await createTestRuntime({
        knex: await database(),
        migrations: join(__dirname, '../migrations'),
        register: definitions,
      });
      app = createApp(runtime);
      for (const name of ['one', 'two'])
        await post('/users', { name, email: `${name}@example.com` }).expect(201);
    });
    afterEach(() => runtime.close());

    it("creates a task for the signed-in user, and keeps the task's history", async () => {
      await post('/tasks', { title: 'Write', user_id: 2 }).expect(201);
      await post('/tasks', { title: '' }).expect(422);
      await post('/tasks', { title: 'Nobody' }, 9).expect(401);
      await send('patch', '/tasks/1', { status: 'done' }).expect(200);
      await assertPerformed(runtime, 'task.create', {
        actorId: 1,
        payload: { user_id: 1 },
        times: 1,
      });
      expect((await send('get', '/tasks/1/history')).body[0].result.changes).to.deep.equal({
        'task#1': { status: ['open', 'done'] },
      });
    });

    it("undoes and redoes each user's own actions", async () => {
      await post('/tasks', { title: 'Write' });
      await send('patch', '/tasks/1', { title: 'Read' });
      await post('/tasks', { title: 'Theirs' }, 2);
      const seen = [];
      for (const path of ['/undo', '/undo', '/undo', '/redo', '/redo', '/redo', '/undo'])
        seen.push([(await post(path)).status, ...(await titles())].join(' '));
      expect(seen).to.deep.equal([
        '200 Write',
        '200',
        '409',
        '200 Write',
        '200 Read',
        '409 Read',
        '200 Write',
      ]);
    });

    it('refuses an undo that would overwrite a later edit, and keeps edits to other columns', async () => {
      await post('/tasks', { title: 'Write' });
      await send('patch', '/tasks/1', { title: 'Read' });
      // As from the database's own shell.
      await runtime.db('tasks').update({ title: 'Theirs', status: 'done' });
      const { body } = await post('/undo').expect(409);
      expect([body.code, body.conflicts, await titles()]).to.deep.equal([
        'REVERT_CONFLICT',
        [{ table: 'tasks', key: { id: 1 }, column: 'title' }],
        ['Theirs'],
      ]);

      await runtime.db('tasks').update({ title: 'Read' });
      await post('/undo').expect(200);
      expect(await runtime.db('tasks').first('title', 'status')).to.deep.equal({
        title: 'Write',
        status: 'done',
      });
    });

    it('answers a redo as it did the request, and undoes an update that changed nothing', async () => {
      const { body } = await post('/tasks', { title: 'Write' }).expect(201);
      await send('patch', '/tasks/1', {}).expect(200, body);
      await send('patch', '/tasks/1', { title: 'Theirs' }, 2).expect(422);
      await post('/undo').expect(200, {});
      await post('/undo').expect(200, {});
      await post('/redo').expect(200, body);
    });

    it('switches activities as one, and undoes that as one', async () => {
      for (const title of ['a', 'b']) await post('/tasks', { title });
      const running = () => runtime.db('activities').whereNull('stopped_at').pluck('task_id');
      for (const task_id of [1, 2]) await post('/activities/switch', { task_id }).expect(201);
      await post('/activities/switch', { task_id: 9 }).expect(422);
      await assertPerformed(runtime, 'activity.stop', { times: 1 });
      expect(await running()).to.deep.equal([2]);
      await post('/undo').expect(200);
      expect(await running()).to.deep.equal([1]);
    });

    it('charges once for one Idempotency-Key, and keeps a declined charge', async () => {
      const charge = (number, key) =>
        post('/charges', { card: { number }, cents: 500 }).set('Idempotency-Key', key);
      const [first, again] = [
        await charge(GOOD_CARD, 'a').expect(201),
        await charge(GOOD_CARD, 'a').expect(201),
      ];
      expect([again.body, (await runtime.db('payments')).length]).to.deep.equal([first.body, 1]);
      await charge(DECLINED_CARD, 'b').expect(422, { reason: 'declined' });
      await assertPerformed(runtime, 'card.charge', {
        status: 'failed',
        payload: { card: { number: '[FILTERED]' } },
      });
    });

    it('retries a charge from its notes, without saving the card twice', async () => {
      const saved = gateway.cards.size;
      await post('/charges', { card: { number: FLAKY_CARD }, cents: 500 }).expect(500);
      const { error } = await assertPerformed(runtime, 'card.charge', { status: 'failed' });
      await post('/charges/retry').expect(201);
      await post('/charges/retry').expect(409);
      expect([error.message, gateway.cards.size - saved]).to.deep.equal([
        'The gateway timed out on card [FILTERED]',
        1,
      ]);
    });

    it('subscribes in five steps, and takes them back when the card is declined', async () => {
      const subscribe = (number) =>
        post('/subscriptions', {
          plan: 'team',
          user: { name: 'n', email: 'n@example.com' },
          card: { number },
        });
      await subscribe(DECLINED_CARD).expect(422);
      await subscribe(GOOD_CARD).expect(201);
      expect(
        (await runtime.processes.find()).items.map(
          ({ status, steps }) => `${status} ${steps.length}`,
        ),
      ).to.deep.equal(['ok 5', 'compensated 5']);
      expect([
        await runtime.db('payments').pluck('cents'),
        (await runtime.db('cards')).length,
      ]).to.deep.equal([[4900], 1]);
    });

    it('keeps customers as events, and shows one as it was', async () => {
      await post('/customers', { name: 'Shop', email: 'shop@example.com' }).expect(201);
      await new Promise((resolve) => setTimeout(resolve, 3));
      await send('patch', '/customers/1', { name: 'Shop Ltd' }).expect(200);
      await post('/customers/1/lock').expect(200);
      await send('patch', '/customers/1', { name: 'Too late' }).expect(409);
      await assertRefused(runtime, customerLocked, { id: 1 }, 'INVALID_TRANSITION');
      await send('delete', '/customers/1').expect(200);
      const [created] = await assertEmitted(runtime, [
        customerCreated,
        customerUpdated,
        customerLocked,
        customerDeleted,
      ]);
      await send('get', '/customers/1').expect(404);
      expect(
        (await send('get', `/customers/1?at=${created.createdAt.toISOString()}`)).body.customer
          .name,
      ).to.equal('Shop');
    });

    it('welcomes a new customer, and keeps the summaries', async () => {
      assertReactors(runtime, customerCreated, [sendWelcome]);
      await post('/customers', { name: 'Shop', email: 'shop@example.com' });
      await post('/customers/1/lock');
      expect(await runJobs(runtime)).to.equal(1);
      expect(await runtime.db('messages').pluck('body')).to.deep.equal(['Welcome, Shop!']);
      await send('get', '/customers').expect({
        summaries: [{ customer_id: '1', changes: 2, last_change: 'customer.locked' }],
      });
    });
  });
}
