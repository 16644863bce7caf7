import { join } from 'node:path';
import { expect } from 'chai';
import request from 'supertest';
import { newKey } from '../../test/support/helpers';
import { onEachDatabase } from '../../test/support/suite';
import { createApp } from '../app';
import { definitions } from '../definitions';
import { gateway, GOOD_CARD, SLOW_CARD } from '../gateway';
import { seed } from '../seed';

onEachDatabase('a subscription that waits for its payment', (t) => {
  const options = { register: definitions, keys: [newKey('k')] };
  let runtime, app;
  beforeEach(async () => {
    await t.knex.migrate.latest({ directory: join(__dirname, '../migrations') });
    gateway.charges.clear();
    runtime = t.runtime(options);
    app = createApp(runtime);
  });

  const subscribe = (number = SLOW_CARD) =>
    request(app)
      .post('/subscriptions')
      .set('Idempotency-Key', 'first')
      .send({ plan: 'team', user: { name: 'n', email: 'n@example.com' }, card: { number } });
  const webhook = (reference, paid = true) =>
    request(app).post('/webhooks/payments').send({ id: 'event-1', reference, paid });
  const statusOf = async (id) => (await request(app).get(`/subscriptions/${id}`)).body.status;
  const holdings = async () => ({
    users: await t.count('users'),
    cards: await t.count('cards'),
    charges: gateway.charges.size,
    payments: await t.count('payments'),
    subscriptions: await t.count('subscriptions'),
  });
  const ALL = { users: 1, cards: 1, charges: 1, payments: 1, subscriptions: 1 };
  const NONE = { users: 0, cards: 0, charges: 0, payments: 0, subscriptions: 0 };

  it('goes on when the webhook comes, after a restart, and counts each repeat once', async () => {
    const { body } = await subscribe().expect(202);
    expect(new Date(body.payBy) - Date.now()).to.be.closeTo(24 * 3_600_000, 60_000);
    await subscribe().expect(202, body);
    expect(await holdings()).to.deep.equal({ ...ALL, payments: 0, subscriptions: 0 });

    app = createApp(t.runtime(options));
    await webhook(body.id).expect(200, { status: 'ok' });
    await webhook(body.id).expect(200, { status: 'ok' });
    await subscribe().expect(201, { subscription: { id: 1, user_id: 1, plan: 'team' } });
    await request(app).delete(`/subscriptions/${body.id}`).expect(409);
    expect([await holdings(), await t.knex('payments').pluck('cents')]).to.deep.equal([
      ALL,
      [4900],
    ]);
  });

  it('does not wait for a card that is charged at once', async () => {
    await subscribe(GOOD_CARD).expect(201);
    const [{ steps }] = (await runtime.processes.find()).items;
    expect([steps[3].status, await holdings()]).to.deep.equal(['skipped', ALL]);
  });

  it('takes everything back when the bank says no', async () => {
    const { id } = (await subscribe()).body;
    await webhook(id, false).expect(200, { status: 'failed' });
    expect([await statusOf(id), await holdings()]).to.deep.equal(['compensated', NONE]);
  });

  it('takes everything back at the deadline, and refuses a late webhook', async () => {
    const { id } = (await subscribe()).body;
    await t.knex('rdux_processes').update({ wake_at: 1 });
    await runtime.recover();
    await webhook(id).expect(409);
    expect([(await runtime.processes.get(id)).error.code, await holdings()]).to.deep.equal([
      'TIMED_OUT',
      NONE,
    ]);
    await subscribe().expect(422, {});
  });

  it('takes everything back when it is cancelled', async () => {
    const { id } = (await subscribe()).body;
    await request(app).delete(`/subscriptions/${id}`).expect(200, { id, status: 'cancelled' });
    await webhook(id).expect(409);
    await subscribe().expect(409);
    expect(await holdings()).to.deep.equal(NONE);
  });

  it('takes back one that has waited since before the tables were captured', async () => {
    const migrations = { directory: join(__dirname, '../migrations') };
    await t.knex.migrate.down(migrations);
    const { id } = (await subscribe()).body;
    // As these steps were stored then.
    await t
      .knex('rdux_actions')
      .whereIn('name', ['user.create', 'card.add'])
      .update({ down_payload: '{"id":1}' });
    await t.knex.migrate.latest(migrations);
    await request(app).delete(`/subscriptions/${id}`).expect(200, { id, status: 'cancelled' });
    expect(await holdings()).to.deep.equal(NONE);
  });

  it('is seeded in each state, and its routes reach no other work', async () => {
    await seed(runtime);
    expect(
      (await runtime.processes.find({ order: 'oldest' })).items.map(({ status }) => status),
    ).to.deep.equal(['ok', 'compensated', 'ok', 'cancelled', 'waiting']);
    const [enqueued] = await t.actions({ status: 'pending' });
    await request(app).delete(`/subscriptions/${enqueued.id}`).expect(404);
    await webhook(enqueued.id).expect(404);
    await webhook(enqueued.id, 'yes').expect(400);
  });
});
