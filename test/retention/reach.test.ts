import { expect } from 'chai';
import { defineProcess, defineReactor, ok } from 'rdux';
import { action, addItem, boom, eventually } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { columnsWith } from './scan';

const NAME = 'Zenobia';
const person = { id: 1, name: NAME };
const resource = { type: 'user', id: 1 };
const tracks = action('tracks', (after, { track }) => ok(track('user', { after })));
const reactor = (call) => defineReactor({ name: 'reacts', on: [tracks], call });
const around = (name, payload) =>
  action(name, async (_, { perform }) => (await perform(tracks, payload), ok()));

onEachDatabase('the reach of an erasure', (t) => {
  const named = () => columnsWith(/zenobia/i, t.knex);

  for (const where of ['reactor', 'enqueued action', 'second attempt', 'process', 'parent']) {
    it(`does not count the ${where} that calls it as skipped`, async () => {
      let report;
      let tries = 0;
      const erases = action('erases', async (_, { perform }) => {
        if (where === 'second attempt' && tries++ === 0) boom();
        if (where === 'parent') await perform(tracks, person);
        report = await runtime.erase({ resource });
        return ok();
      });
      const flow = defineProcess({ name: 'flow', steps: [{ sleepMs: 1 }, erases] });
      const reactions = {
        reactor: async () => (report = await runtime.erase({ resource })),
        process: () => runtime.start(flow, {}),
      };
      const enqueues = action('enqueues', async (after, { track }) => {
        track('user', { after });
        return ok(await runtime.enqueue(erases, {}));
      });
      const runtime = t.runtime({
        register: [erases, flow, reactions[where] ? reactor(reactions[where]) : []],
      });
      await runtime.perform(
        where === 'parent' ? erases : reactions[where] ? tracks : enqueues,
        where === 'parent' ? {} : person,
      );
      const worker = runtime.work({ pollMs: 20, concurrency: 1 });
      await eventually(() => report);
      await worker.stop();
      expect([report.skipped, report.waiting > 0, await named()]).to.deep.equal([
        0,
        where !== 'reactor',
        [],
      ]);
    });
  }

  it("by actor, lets another actor's work run first", async () => {
    const later = { delayMs: 3_600_000, meta: { actorId: 8 } };
    const runtime = t.runtime({
      register: [addItem, reactor(({ payload }) => runtime.enqueue(addItem, payload, later))],
    });
    await runtime.perform(tracks, person, { meta: { actorId: 7 } });
    await runtime.work().drain();
    expect(await runtime.erase({ actorId: 7 })).to.include({ skipped: 0, waiting: 1 });
    await t.knex('rdux_jobs').update({ run_at: 0 });
    await runtime.work().drain();
    expect(await runtime.erase({ actorId: 7 })).to.deep.equal({
      actions: 1,
      processes: 0,
      skipped: 0,
    });
    expect([await t.names(), await named()]).to.deep.equal([[NAME], []]);
  });

  it("takes a parent's process without the steps that are about others", async () => {
    const runtime = t.runtime();
    const steps = [around('first', person), around('second', { id: 2, name: 'Bystander' })];
    await runtime.start(defineProcess({ name: 'flow', steps }), person);
    expect(await runtime.erase({ resource })).to.deep.equal({
      actions: 2,
      processes: 1,
      skipped: 0,
    });
    expect((await t.actions({ name: 'tracks' })).map(({ payload }) => payload?.name)).to.deep.equal(
      [undefined, 'Bystander'],
    );
  });

  it("erases a match whose parent's process waits, and leaves that process", async () => {
    const flow = defineProcess({
      name: 'flow',
      steps: [around('first', person), { sleepMs: 1e7 }],
    });
    const runtime = t.runtime({ register: [flow] });
    await runtime.start(flow, {});
    expect(await runtime.erase({ resource })).to.deep.equal({
      actions: 1,
      processes: 0,
      skipped: 0,
      waiting: 1,
    });
    expect(await named()).to.deep.equal([]);
  });

  it('reads the tables no more often for a longer chain of followers', async () => {
    const again = action('again', async (payload, { track }) => {
      if (payload.isFirst) track('user', { after: payload });
      const { id, name, left } = payload;
      if (left > 0) await runtime.enqueue(again, { id, name, left: left - 1 });
      return ok();
    });
    const runtime = t.runtime({ register: [again] });
    const scans = [];
    t.knex.on(
      'query',
      ({ sql }) =>
        sql.includes("'causedBy'") &&
        sql.includes('coalesce(meta') &&
        !sql.includes('rdux_action_resources') &&
        scans.push(sql),
    );
    const counts = [];
    for (const left of [6, 12]) {
      await runtime.perform(again, { id: left, name: NAME, left, isFirst: true });
      await runtime.work().drain();
      const { actions } = await runtime.erase({ resource: { type: 'user', id: left } });
      expect([actions, await named()]).to.deep.equal([left + 1, []]);
      counts.push(scans.splice(0).length);
    }
    expect(counts[1]).to.equal(counts[0]).and.be.above(0);
  });
});
