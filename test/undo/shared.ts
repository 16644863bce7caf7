// Definitions that tests share with their child processes.
import { defineProcess, fail, ok } from 'rdux';
import { action, addItem, blockEventLoop, sleep, times } from '../support/helpers';

export { addItem };

export const die = () => {
  process.kill(process.pid, 'SIGKILL');
  blockEventLoop(10_000);
};

export const dies = action('dies', async ({ name }, { db }) => {
  await db('items').insert({ name });
  return process.send ? die() : ok();
});

export const notesThenDies = action(
  'notes',
  async (_payload, { note, previous }) => {
    if (previous) return ok(previous.result);
    await note({ card: 'saved' });
    return die();
  },
  { transaction: false },
);

/** Each call that commits, and each revert, leaves one row: so effects can be counted. */
export const effect = action(
  'effect',
  async (_payload, { db, opts }) => {
    if (opts.fails) return fail(null, { save: true });
    await db('items').insert({ value: 1 });
    await sleep(20);
    return ok('done', { downPayload: {} });
  },
  { down: (_payload, { db }) => db('items').insert({ value: -1 }) },
);

export const flow = defineProcess({ name: 'flow', steps: [effect] });

const increment = action('increment', async (_payload, { db }) => {
  const query = db('items').first();
  const { value } = await (db.client.dialect === 'postgresql' ? query.forUpdate() : query);
  return ok(await db('items').update({ value: value + 1 }));
});

export const incrementMany = (runtime, count) =>
  Promise.all(times(count, () => runtime.perform(increment)));

export const get = (runtime, id) => runtime.actions.get(id);

/** Makes one call many times at once, and says how each ended. */
export const race = (runtime, count, method, ...args) =>
  Promise.all(
    times(count, () =>
      runtime[method](...args).then(
        ({ ok, replayed }) => (replayed ? 'replayed' : String(ok)),
        (error) => error.code ?? error.message,
      ),
    ),
  );

export const definitions = [addItem, dies, notesThenDies, effect, flow];
