import { expect } from 'chai';
import { defineEvent, defineProcess, defineReactor, fail, ok } from 'rdux';
import { action, addItem, boom, gate, refused, sleep, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const noop = action('noop', () => ok());
const declines = action('declines', () => fail(1, { save: true }));
const pinged = defineEvent({ name: 'pinged' });
const now = () => sleep(3).then(() => new Date());

onEachDatabase('prune', (t) => {
  it('deletes old actions with their children and links, in batches, and no event', async () => {
    const runtime = t.runtime();
    const parent = action('parent', async (_payload, { perform, track, emit }) => {
      track('task', { after: { id: 1 } });
      await emit(pinged);
      return perform(noop);
    });
    for (let n = 0; n < 5; n++) await runtime.perform(parent);
    const before = await now();
    await runtime.perform(noop);
    const dump = await t.dump();
    const expected = { actions: 10, processes: 0, jobs: 0 };
    expect([
      await runtime.prune({ before, dryRun: true, batchSize: 2 }),
      await t.dump(),
    ]).to.deep.equal([expected, dump]);
    const progress = new Set();
    expect(
      await runtime.prune({
        before,
        batchSize: 2,
        onProgress: ({ actions }) => progress.add(actions),
      }),
    ).to.deep.equal(expected);
    expect([[...progress], await t.statuses()]).to.deep.equal([[4, 8, 10], ['noop ok']]);
    expect([await t.count('rdux_action_resources'), await t.count('rdux_events')]).to.deep.equal([
      0, 5,
    ]);
  });

  it('narrows by name and status, and refuses what it does not understand', async () => {
    const runtime = t.runtime();
    for (const performer of [noop, declines, action('other', () => ok())])
      await runtime.perform(performer);
    const before = await now();
    for (const bad of [
      {},
      { before: '1/2/2026' },
      { before, status: 'running' },
      { before, actorId: 1 },
      undefined,
    ]) {
      await refused(runtime.prune(bad), 'INVALID_FILTER');
    }
    await runtime.prune({ before, status: 'failed' });
    await runtime.prune({ before, name: 'other' });
    expect(await t.statuses()).to.deep.equal(['noop ok']);
  });

  it('deletes finished processes and jobs, and never unfinished work', async () => {
    const [watched, handled] = [action('watched', () => ok()), action('handled', () => ok())];
    const register = [
      defineReactor({ name: 'dies', on: [watched], maxAttempts: 1, call: () => boom() }),
      defineReactor({ name: 'works', on: [handled], call() {} }),
    ];
    const runtime = t.runtime({ register });
    await runtime.start(defineProcess({ name: 'waits', steps: [noop, () => undefined] }), 1);
    await runtime.start(defineProcess({ name: 'done', steps: [noop] }), 1);
    await runtime.start(defineProcess({ name: 'failed', steps: [noop, declines] }), 1);
    await runtime.perform(action('parent', (_payload, { perform }) => perform(watched)));
    await runtime.perform(handled);
    await runtime.store(noop);
    await runtime.work().drain();
    const [reached, release] = [gate(), gate()];
    const running = runtime.perform(
      action('slow', () => (reached.open(), release.then(() => ok())), { transaction: false }),
    );
    await reached;
    const before = await now();
    expect(await runtime.prune({ before, name: 'noop' })).to.deep.equal({
      actions: 1,
      processes: 0,
      jobs: 0,
    });
    expect(await runtime.prune({ before })).to.deep.equal({ actions: 3, processes: 2, jobs: 1 });
    expect(await t.statuses()).to.deep.equal([
      'noop ok',
      'parent ok',
      'watched ok',
      'noop pending',
      'slow running',
    ]);
    expect([
      await t.knex('rdux_processes').pluck('name'),
      await t.knex('rdux_jobs').pluck('status'),
    ]).to.deep.equal([['waits'], ['dead']]);
    release.open();
    await running;
  });

  it('never makes a blocked revert or a spent retry possible', async () => {
    const runtime = t.runtime();
    const add = async (name, stream) =>
      (await runtime.perform(addItem, { name }, { meta: { stream } })).action.id;
    const [loose, inStream, free] = [await add('a'), await add('b', 's'), await add('c', 'other')];
    await runtime.perform(noop, 1, { meta: { stream: 's' } });
    await runtime.revert(free);
    await thrownBy(
      runtime.perform(action('flaky', (_payload, { previous }) => (previous ? ok() : boom()))),
    );
    const [failed] = await t.actions({ status: 'failed' });
    await runtime.retry(failed.id);
    await runtime.prune({ before: await now(), name: ['noop', 'flaky'], status: 'ok' });
    for (const id of [inStream, loose]) await refused(runtime.revert(id), 'NEWER_ACTIONS');
    await refused(runtime.revert(inStream), 'NEWER_ACTIONS', /pruned/);
    await refused(runtime.retry(failed.id), 'NOT_RETRYABLE');
    expect((await runtime.revert(await add('d', 's'))).ok).to.equal(true);
  });
});
