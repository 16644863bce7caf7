import { expect } from 'chai';
import { fail, ok } from 'rdux';
import {
  action,
  boom,
  ending,
  eventually,
  gate,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('a card is charged once', (t) => {
  let charges, script;
  beforeEach(() => (charges = 0));
  const pay = action(
    'pay',
    async (_payload, { previous, note }) => {
      const next = script.shift();
      if (next === 'throw early') boom();
      if (!previous?.result?.charged || previous.status === 'ok')
        await (charges++, note({ charged: true }));
      if (next === 'throw late') boom();
      return next === 'fail late' ? fail() : ok(1, { downPayload: {} });
    },
    { transaction: false, down() {} },
  );
  const firstAttempt = async (runtime, ...steps) => {
    script = steps;
    await ending(runtime.perform(pay, 1, { meta: { actorId: 1 } }));
    return (await t.actions({ name: 'pay' })).at(-1).id;
  };
  const pruneAll = (runtime, more) =>
    runtime.prune({ before: new Date(Date.now() + 1000), ...more });

  it('where a second run loses to the first, which goes on for longer than its lease', async () => {
    const release = gate();
    const slow = action('slow', () => (charges++, release.then(() => ok())), {
      transaction: false,
    });
    const runtime = t.runtime({ leaseMs: 400 });
    const { id } = await runtime.enqueue(slow, 1, { delayMs: 300, maxAttempts: 1 });
    const runs = Promise.all(times(2, () => ending(runtime.run(id))));
    const worker = runtime.work({ pollMs: 20 });
    await sleep(1500).then(release.open);
    expect(await runs).to.have.members(['done', 'ALREADY_PERFORMED']);
    await worker.drain();
    await eventually(() => t.count('rdux_jobs', { status: 'done' }));
    expect([charges, await t.statuses()]).to.deep.equal([1, ['slow ok']]);
  });

  it('under racing retries', async () => {
    const runtimes = [t.runtime(), t.runtime({ knex: t.connect(), register: [pay] })];
    for (let round = 1; round <= 8; round++) {
      const id = await firstAttempt(runtimes[0], 'throw early', 'throw late', 'ok');
      await Promise.all(
        times(4, async (n) => {
          while (script.length > 0) await ending(runtimes[n % 2].retry(id));
        }),
      );
      expect(charges).to.equal(round);
    }
  });

  it('where an attempt notes and then returns fail', async () => {
    const runtime = t.runtime();
    for (const steps of [
      ['throw early', 'fail late', 'ok'],
      ['fail late', 'ok'],
    ]) {
      const id = await firstAttempt(runtime, ...steps);
      while (script.length > 0) await runtime.retry(id);
    }
    expect(charges).to.equal(2);
  });

  it('where a redo throws', async () => {
    const runtime = t.runtime();
    const id = await firstAttempt(runtime, 'ok', 'throw late', 'ok');
    await runtime.revert(id);
    await thrownBy(runtime.retry(id));
    expect([(await runtime.retry(id)).ok, charges]).to.deep.equal([true, 2]);
  });

  it("where an earlier attempt's machine has a clock that is ahead", async () => {
    const runtime = t.runtime();
    const id = await firstAttempt(runtime, 'throw early', 'throw early', 'throw late', 'ok');
    await thrownBy(runtime.retry(id));
    await t
      .knex('rdux_actions')
      .where({ retry_of: id })
      .update({ id: '01ffffff-0000-7000-8000-000000000000' });
    await thrownBy(runtime.retry(id));
    expect([(await runtime.retry(id)).ok, charges]).to.deep.equal([true, 1]);
  });

  it("where a dead job's attempts are old enough to be pruned", async () => {
    const runtime = t.runtime();
    script = ['throw early', 'throw late', 'ok'];
    await runtime.enqueue(pay, 1, { maxAttempts: 2 });
    const worker = runtime.work({ pollMs: 20 });
    const job = await eventually(
      async () => (await runtime.jobs.find({ status: 'dead' })).items[0],
    );
    expect((await pruneAll(runtime)).actions).to.equal(0);
    await runtime.jobs.retry(job.id).then(worker.drain);
    expect([script, charges, (await pruneAll(runtime)).actions]).to.deep.equal([[], 1, 3]);
  });

  it('where prune is asked for only some attempts of a chain, which stay or go together', async () => {
    const runtime = t.runtime();
    const id = await firstAttempt(runtime, 'throw early', 'throw late', 'throw late');
    await t.knex('rdux_actions').update({ status: 'interrupted' });
    await thrownBy(runtime.retry(id));
    for (const status of ['failed', 'interrupted'])
      expect((await pruneAll(runtime, { status })).actions).to.equal(0);
    await thrownBy(runtime.retry(id));
    expect([
      charges,
      (await pruneAll(runtime, { dryRun: true, batchSize: 1 })).actions,
      (await pruneAll(runtime, { batchSize: 1 })).actions,
    ]).to.deep.equal([1, 3, 3]);
  });

  it('where the attempt with the notes has been erased', async () => {
    const runtime = t.runtime();
    const id = await firstAttempt(runtime, 'throw early', 'throw late', 'ok');
    await thrownBy(runtime.retry(id, { meta: { actorId: 'staff' } }));
    await runtime.erase({ actorId: 'staff' });
    await refused(runtime.retry(id), 'NOT_RETRYABLE', /erased with its notes/);
  });
});
