import { EventEmitter } from 'node:events';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { createRdux, defineEvent, defineProcess, fail, ok, rdux } from 'rdux';
import { bullmq } from 'rdux/bullmq';
import { dashboard } from 'rdux/dashboard';
import { enableWrites, protectTable, unprotectTable } from 'rdux/migrations';
import { pgPool } from 'rdux/pg';
import * as testing from 'rdux/testing';
import { accounts, createAccounts } from '../entities/shared';
import { action, addItem, boom, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const ID = '01900000-0000-7000-8000-000000000000';
const noted = defineEvent({ name: 'noted' });
const flow = defineProcess({ name: 'flow', steps: [addItem] });
const inAction = (r, call) => r.perform(action('a', async (_, ctx) => ok(await call(ctx))));

const readers = ['actions', 'processes', 'events', 'jobs'].flatMap((name) => [
  [`${name}.get`, (r, o) => r[name].get(ID, o)],
  [`${name}.query`, (r, o) => r[name].query(o)],
  [`${name}.find, after the filter`, (r, o) => r[name].find({}, o)],
  [`${name}.iterate, after the filter`, (r, o) => r[name].iterate({}, o)],
]);

/** Each is given a runtime, the options and a Knex instance. */
const CALLS = {
  INVALID_ARGUMENT: {
    ...Object.fromEntries(readers),
    perform: (r, o) => r.perform(addItem, {}, o),
    'perform, as one object': (r, o) => r.perform({ action: addItem, ...o }),
    store: (r, o) => r.store(addItem, {}, o),
    enqueue: (r, o) => r.enqueue(addItem, {}, o),
    run: (r, o) => r.run(ID, o),
    revert: (r, o) => r.revert(ID, o),
    retry: (r, o) => r.retry(ID, o),
    start: (r, o) => r.start(flow, {}, o),
    resume: (r, o) => r.resume(ID, o),
    signal: (r, o) => r.signal(ID, addItem, {}, o),
    cancel: (r, o) => r.cancel(ID, o),
    emit: (r, o) => r.emit(noted, o),
    erase: (r, o) => r.erase({ actorId: 1 }, o),
    'erase, in the target': (r, o) => r.erase({ actorId: 1, ...o }),
    'prune, after its options': (r, o) => r.prune({ before: new Date() }, o),
    work: (r, o) => r.work(o),
    recover: (r, o) => r.recover(o),
    migrate: (r, o) => r.migrate(o),
    'jobs.retry': (r, o) => r.jobs.retry(ID, o),
    'consumers.list': (r, o) => r.consumers.list(o),
    'consumers.seek': (r, o) => r.consumers.seek('a', 0, o),
    'consumers.skip': (r, o) => r.consumers.skip('a', ID, o),
    'entity.get': (r, o) => r.entity(accounts).get(1, o),
    'entity.events': (r, o) => r.entity(accounts).events(1, o),
    'entity.matchesEvents': (r, o) => r.entity(accounts).matchesEvents(1, o),
    'entity.enableWrites': (r, o) => r.entity(accounts).enableWrites(() => 1, o),
    'ctx.perform': (r, o) => inAction(r, (ctx) => ctx.perform(addItem, {}, o)),
    'ctx.emit': (r, o) => inAction(r, (ctx) => ctx.emit(noted, o)),
    'ctx.track': (r, o) => inAction(r, (ctx) => ctx.track('item', { after: { id: 1 }, ...o })),
    'ctx.note': (r, o) => inAction(r, (ctx) => ctx.note({}, o)),
    async 'ctx.revertNested'(r, o) {
      const down = (_, ctx) => ctx.revertNested(o);
      const done = await r.perform(action('a', () => ok(1, { downPayload: 1 }), { down }));
      return r.revert(done.action.id);
    },
    'process.perform': (r, o) =>
      r.start(defineProcess({ name: 'p', steps: [(_, step) => step.perform(addItem, {}, o)] }), {}),
    ok: (_, o) => ok(1, o),
    fail: (_, o) => fail(1, o),
    protectTable: (_, o, knex) => protectTable(knex, 'items', o),
    unprotectTable: (_, o, knex) => unprotectTable(knex, 'items', o),
    enableWrites: (_, o, knex) => enableWrites(knex, () => 1, o),
    pgPool: (r, o) => pgPool(r, o),
    runJobs: (r, o) => testing.runJobs(r, o),
    assertRefused: (r, o) => testing.assertRefused(r, noted, o),
  },
  INVALID_FILTER: {
    find: (r, o) => r.actions.find(o),
    iterate: (r, o) => r.jobs.iterate(o).next(),
    prune: (r, o) => r.prune({ before: new Date(), ...o }),
    assertPerformed: (r, o) => testing.assertPerformed(r, addItem, o),
    assertEmitted: (r, o) => testing.assertEmitted(r, [], o),
  },
  INVALID_CONFIG: {
    createRdux: (_, o, knex) => createRdux({ knex, ...o }),
    limits: (_, o, knex) => createRdux({ knex, limits: o }),
    createTestRuntime: (_, o) => testing.createTestRuntime(o),
    'the middleware': (_, o, knex) => rdux({ knex, ...o }),
    dashboard: (runtime, o) => dashboard({ runtime, authorize: () => true, ...o }),
    bullmq: (_, o) => bullmq({ connection: {}, ...o }),
  },
};

onEachDatabase('an unknown option', (t) => {
  for (const [code, calls] of Object.entries(CALLS)) {
    it(`is refused by name with ${code}`, async () => {
      await createAccounts(t.knex);
      for (const [title, call] of Object.entries(calls)) {
        for (const options of [{ bogus: true }, runInNewContext('({ bogus: 1 })')]) {
          await refused(() => call(t.runtime(), options, t.knex), code, /bogus/).catch((error) =>
            boom(`${title}: ${error.message}`),
          );
        }
      }
      expect(await t.names()).to.deep.equal([]);
    });
  }

  it('is refused beside the one object of `perform`, and beside `runtime`', async () => {
    const runtime = t.runtime();
    await refused(
      runtime.perform({ action: addItem }, { meta: {} }),
      'INVALID_ARGUMENT',
      /one object/,
    );
    await refused(() => rdux({ runtime, bogus: true }), 'INVALID_CONFIG', /Beside `runtime`/);
  });

  it('gets a warning from what winds down, which does so all the same', async () => {
    const runtime = t.runtime();
    const worker = runtime.work();
    for (const method of [worker.drain, worker.stop, runtime.close]) await method({ force: true });
    expect(
      t.logs.map((line) => /`(\w+)` takes no options, and ignores `force`/.exec(line)?.[1]),
    ).to.deep.equal(['drain', 'stop', 'close']);
  });

  it('is not what a callback is handed', async () => {
    const runtime = t.runtime();
    const failing = action('failing', () => boom());
    const { id } = await runtime.enqueue(failing, {}, { maxAttempts: 1 });
    await testing.runJobs(runtime).catch(() => undefined);
    t.logs.length = 0;
    const ids = (await runtime.jobs.find({ status: 'dead' })).items.map((job) => job.id);
    expect((await Promise.all(ids.map(runtime.jobs.retry)))[0].status).to.equal('pending');
    expect((await Promise.all([id].map(runtime.actions.get)))[0].id).to.equal(id);
    expect([1].map(ok)).to.deep.equal([{ ok: true, val: 1 }]);
    expect((await runtime.perform(action('declining', fail), 2)).val).to.equal(2);
    const requests = [{ action: addItem, payload: { name: 'a' } }];
    await Promise.all(requests.map(runtime.perform));
    expect(await runtime.perform(addItem, { name: 'b' }).then(runtime.recover)).to.include({
      resumed: 0,
    });
    await runtime.recover(new EventEmitter());
    await runtime.close('SIGTERM', 15);
    expect([runtime.close.length, t.logs]).to.deep.equal([0, []]);
  });
});
