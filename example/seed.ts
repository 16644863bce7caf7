import type { Outcome, Runtime } from 'rdux';
import { switchActivity } from './actions/activities';
import { chargeCard } from './actions/billing';
import { createCustomer, lockCustomer, updateCustomer } from './actions/customers';
import { confirmPayment } from './actions/subscriptions';
import { createTask, updateTask } from './actions/tasks';
import { createUser } from './actions/users';
import { DECLINED_CARD, FLAKY_CARD, GOOD_CARD, SLOW_CARD } from './gateway';
import { subscribe } from './subscribe';

const WEEK_MS = 7 * 24 * 3_600_000;
const TITLES = ['Write the release notes', 'Review the pricing page', 'Fix the sign-up form'];

async function valOf<Val>(call: Promise<Outcome<Val>>): Promise<Val> {
  const result = await call;
  if (!result.ok) throw new Error(`Seeding failed: ${JSON.stringify(result.val)}`);
  return result.val;
}

/** Gives an empty database something to look at. */
export async function seed(runtime: Runtime): Promise<void> {
  if (await runtime.db('users').first()) return;
  const { perform } = runtime;

  for (const name of ['demo', 'tester']) {
    const user = await valOf(perform(createUser, { name, email: `${name}@example.com` }));
    const asUser = { records: { user }, meta: { actorId: user.id } };
    const undoable = { ...asUser, meta: { ...asUser.meta, stream: `user:${user.id}` } };
    for (const title of TITLES) {
      const { task } = await valOf(perform(createTask, { title }, undoable));
      await perform(switchActivity, { task_id: task.id }, undoable);
      await perform(updateTask, { id: task.id, status: 'done' }, undoable);
    }
    for (const number of [GOOD_CARD, DECLINED_CARD, FLAKY_CARD]) {
      // The flaky card throws, which leaves a failure to retry.
      await perform(chargeCard, { card: { number, cvc: '123' }, cents: 1500 }, asUser).catch(
        () => null,
      );
    }
  }

  await seedSubscriptions(runtime);

  const asDemo = { meta: { actorId: 1 } };
  await runtime.enqueue(
    createTask,
    { title: 'Plan next week', user_id: 1 },
    { ...asDemo, delayMs: WEEK_MS },
  );
  for (const name of ['North Shop', 'South Shop']) {
    const data = { name, email: 'shop@example.com', tax_id: 'XX-1234567' };
    const { id } = (await valOf(perform(createCustomer, data, asDemo))).customer;
    await perform(updateCustomer, { id, name: `${name} Ltd` }, asDemo);
    await perform(updateCustomer, { id, email: `billing${id}@example.com` }, asDemo);
    if (id === 1) await perform(lockCustomer, { id }, asDemo);
  }
}

/** One of each outcome, and one that still waits for its payment. */
async function seedSubscriptions(runtime: Runtime): Promise<void> {
  const start = async (name: string, number: string): Promise<string> => {
    const user = { name, email: `${name}@example.com` };
    const { process } = await runtime.start(subscribe, { plan: 'team', user, card: { number } });
    if (!process) throw new Error(`Seeding failed: the subscription of ${name} was refused.`);
    return process.id;
  };
  await start('paying', GOOD_CARD);
  await start('declined', DECLINED_CARD);
  await runtime.signal(await start('confirmed', SLOW_CARD), confirmPayment, { paid: true });
  await runtime.cancel(await start('leaving', SLOW_CARD), {
    meta: { reason: 'Chose another plan' },
  });
  await start('waiting', SLOW_CARD);
}
