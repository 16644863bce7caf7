import { expect } from 'chai';
import express from 'express';
import rdux, { defineConsumer, defineEvent, defineProcess, defineReactor, ok } from 'rdux';
import request from 'supertest';
import { digest } from '../../src/sanitize/digest';
import { accounts, changed, createAccounts, event, opened } from '../entities/shared';
import {
  action,
  addItem,
  boom,
  eventually,
  gate,
  newKey,
  refused,
  thrownBy,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { columnsWith } from './scan';

const NAME = 'Zenobia';
const keys = [newKey('key-1')];
const resource = { type: 'account', id: 1 };
const echo = action('echo', (payload) => ok(payload, { result: payload }));
const tracks = action('tracks', (after, { track }) => ok(track('account', { after })));
const visited = defineEvent({ name: 'visited' });
const throwsName = ({ data, payload }) => boom(`No mail to ${(data ?? payload).name}`);
const reactor = (name, on, call, more) => defineReactor({ name, on: [on], call, ...more });

onEachDatabase('erasing a person', (t) => {
  const named = () => columnsWith(/zenobia/i, t.knex, keys);
  const jobsEnd = () =>
    eventually(
      async () => !(await t.knex('rdux_jobs').whereIn('status', ['pending', 'running']).first()),
    );
  async function workOff(runtime, until = () => undefined) {
    const worker = runtime.work({ pollMs: 20 });
    await jobsEnd();
    await until();
    await worker.stop();
  }

  it('by resource lets what a reactor enqueued run first, and says that it waits', async () => {
    const enqueues = reactor('enqueues', tracks, ({ payload }) =>
      runtime.enqueue(addItem, { name: payload.name }, { delayMs: 3_600_000 }),
    );
    const runtime = t.runtime({ register: [enqueues, addItem] });
    await runtime.perform(tracks, { id: 1, name: NAME });
    await runtime.work().drain();
    expect(await runtime.erase({ resource })).to.include({ actions: 1, skipped: 0, waiting: 1 });
    await t.knex('rdux_jobs').update({ run_at: 0 });
    await workOff(runtime);
    expect(await t.names()).to.deep.equal([NAME]);
    expect(await runtime.erase({ resource })).to.include({ actions: 1, skipped: 0 });
    expect(await named()).to.deep.equal([]);
  });
  const lastError = async (runtime) => (await runtime.consumers.list())[0].lastError;
  beforeEach(() => createAccounts(t.knex));

  for (const [by, target] of Object.entries({ actor: { actorId: 7 }, resource: { resource } })) {
    for (const order of ['redact, then erase', 'erase, then redact']) {
      it(`leaves the name in no column, and no replay brings it back: by ${by}, ${order}`, async () => {
        const taxed = event('taxed', { encrypt: ['tax_id'] });
        const as = { meta: { actorId: 7, name: NAME } };
        const person = { id: 1, name: NAME, password: `${NAME}-word` };
        const secret = { keepSecrets: true, down: () => undefined };
        const child = action(
          'child',
          async ({ name }, { emit }) => {
            await emit(taxed, { id: 1, data: { name, tax_id: `${name}-1` } });
            await emit(visited, { data: { name } });
            return ok(
              { token: `${name}-token` },
              { result: { name }, downPayload: { password: `${name}-word` } },
            );
          },
          secret,
        );
        const notes = action(
          'notes',
          async ({ name }, { note, track }) => {
            track('account', { before: { id: 1, name }, after: { id: 1 } });
            await note({ token: `${name}-token` });
            boom(name);
          },
          { ...secret, transaction: false },
        );
        const parent = action(
          'parent',
          async (payload, { perform }) => {
            await perform(echo, payload);
            return ok((await perform(child, payload)).val);
          },
          secret,
        );
        const flow = defineProcess({
          name: 'flow',
          keepSecrets: true,
          steps: [child, echo, function waits() {}],
        });
        const later = defineProcess({ name: 'later', steps: [{ sleepMs: 1e7 }] });
        const system = { meta: { actorId: 'system' } };
        const runtime = t.runtime({
          keys,
          register: [
            [opened, changed, taxed, visited, flow, later, echo],
            reactor('copies', changed, ({ data }, { perform }) => perform(echo, data, system)),
            reactor('logs', changed, ({ data }, { emit }) => emit(visited, { data, meta: data })),
            reactor('starts', changed, ({ data }) => runtime.start(later, data)),
            reactor('greets', visited, ({ data }, { perform }) => perform(echo, data, system)),
            reactor('audits', child, ({ payload }, { perform }) => perform(echo, payload, system)),
            reactor('dies', changed, throwsName, { maxAttempts: 1 }),
            reactor('dies too', child, throwsName, { maxAttempts: 1 }),
            defineConsumer({ name: 'mails', on: [accounts], call: throwsName }),
          ],
        });
        const handle = runtime.entity(accounts);
        await handle.enableWrites((db) => db('accounts').insert({ id: 1, name: NAME }));
        const first = await runtime.emit(changed, { id: 1, data: { name: NAME }, ...as });
        await runtime.perform(parent, person, { ...as, idempotencyKey: 'k' });
        await thrownBy(runtime.perform(notes, person, as));
        await runtime.start(flow, person, as);
        await runtime.emit(opened, {
          id: 2,
          data: { name: 'Bystander' },
          meta: { actorId: 8, ip: 'theirs' },
        });
        await workOff(runtime, async () => {
          await eventually(() => lastError(runtime));
          await runtime.consumers.skip('mails', first.event.id, { meta: { reason: NAME } });
          await eventually(() => lastError(runtime));
        });
        // The worker may have stopped with no error on record.
        await eventually(
          async () =>
            (await named()).includes('consumers.error') ||
            workOff(runtime, () => eventually(() => lastError(runtime))),
        );
        expect(await named()).to.include.members([
          ...['payload', 'payload_sealed', 'result', 'error', 'meta', 'val'].map(
            (c) => `actions.${c}`,
          ),
          ...['down_sealed', 'notes_sealed'].map((column) => `actions.${column}`),
          ...['payload', 'payload_sealed', 'steps', 'meta'].map((column) => `processes.${column}`),
          ...['data', 'meta', 'sealed'].map((column) => `events.${column}`),
          'jobs.error',
          'consumers.error',
        ]);

        const redact = () => handle.redact(1, { name: 'erased', tax_id: null });
        async function left() {
          const { skipped, waiting = 0 } = await runtime.erase({
            ...target,
            redact: { name: 'erased' },
          });
          return skipped + waiting;
        }
        async function erase() {
          if (by === 'resource') {
            expect(await left()).to.equal(1);
            await runtime.cancel((await runtime.processes.find({ name: 'later' })).items[0].id);
          }
          expect(await left()).to.equal(0);
        }
        for (const step of order.startsWith('redact') ? [redact, erase] : [erase, redact])
          await step();
        expect(await named()).to.deep.equal([]);

        await handle.enableWrites((db) => db('accounts').delete());
        await handle.reprojectAll();
        expect(await t.knex('accounts').orderBy('id').select('name', 'tax_id')).to.deep.equal([
          { name: 'erased', tax_id: null },
          { name: 'Bystander', tax_id: null },
        ]);
        expect((await handle.events(2))[0].meta).to.deep.equal({ actorId: '8', ip: 'theirs' });
        expect(await t.count('rdux_action_resources', { type: 'rdux.erase' })).to.equal(0);
      });
    }
  }

  it("takes a parent that is about others too alone, and leaves the others' records", async () => {
    const runtime = t.runtime({
      register: [reactor('copies', changed, ({ data }, { perform }) => perform(echo, data))],
    });
    const people = [
      { id: 1, name: NAME },
      { id: 2, name: 'Bystander' },
    ];
    const imports = action('imports', async (all, { perform }) => {
      for (const one of all) await perform(tracks, one);
      return ok();
    });
    const bulk = action('bulk', async (all, { emit }) => {
      for (const { id, name } of all) await emit(changed, { id, data: { name } });
      return ok();
    });
    for (const { id } of people) await runtime.emit(opened, { id });
    await runtime.perform(imports, people);
    await runtime.perform(bulk, people);
    await workOff(runtime);
    await runtime.erase({ resource });
    const left = (await t.actions()).filter(
      ({ payload, name }) => payload && name !== 'rdux.erase',
    );
    expect(left.map(({ name, payload }) => `${name} ${payload.name}`)).to.deep.equal([
      'tracks Bystander',
      'echo Bystander',
    ]);
  });

  it("by actor, takes a parent that is no one's, and leaves another actor's", async () => {
    const runtime = t.runtime();
    const wraps = action('wraps', (payload, { perform }) =>
      perform(echo, payload, { meta: { actorId: 7 } }),
    );
    await runtime.perform(wraps, NAME);
    await runtime.perform(wraps, 'theirs', { meta: { actorId: 8 } });
    await runtime.erase({ actorId: 7 });
    expect((await t.actions({ name: 'wraps' })).map(({ payload }) => payload)).to.deep.equal([
      null,
      'theirs',
    ]);
  });

  it("finds, the second time, what a reactor's action had handed on and was running", async () => {
    const [started, release] = [gate(), gate()];
    const runtime = t.runtime({
      register: [
        reactor('copies', opened, ({ data }, { perform }) => perform(echo, data)),
        reactor(
          'slow',
          echo,
          async (subject) => (started.open(), await release, throwsName(subject)),
          { maxAttempts: 1 },
        ),
      ],
    });
    await runtime.emit(opened, { id: 1, data: { name: NAME } });
    runtime.work({ pollMs: 20 });
    await started;
    await runtime.entity(accounts).redact(1, { name: 'erased' });
    expect((await runtime.erase({ resource }).finally(release.open)).skipped).to.be.above(0);
    await jobsEnd();
    expect(await named()).to.deep.equal(['jobs.error']);
    expect((await runtime.erase({ resource })).skipped).to.equal(0);
    expect([
      await named(),
      await t.count('rdux_action_resources', { type: 'rdux.erase' }),
    ]).to.deep.equal([[], 0]);
  });

  it('counts a job that has one of the events in its hands, and leaves one that waits to its work', async () => {
    const [started, release] = [gate(), gate()];
    const seen = [];
    const call = async ({ data }) => (started.open(), await release, seen.push(data.name));
    const runtime = t.runtime({ register: [opened, reactor('slow', changed, call)] });
    await runtime.emit(opened, { id: 1 });
    for (const name of ['first', NAME]) await runtime.emit(changed, { id: 1, data: { name } });
    runtime.work({ pollMs: 20, concurrency: 1 });
    await started;
    await runtime.entity(accounts).redact(1, { name: 'erased' });
    expect((await runtime.erase({ resource }).finally(release.open)).skipped).to.equal(1);
    await jobsEnd();
    expect(seen).to.deep.equal(['first', 'erased']);
  });

  it('is not undone by a consumer that had read the event, and that can still skip it', async () => {
    const [started, release] = [gate(), gate()];
    const seen = [];
    async function call(subject) {
      seen.push(subject.data.name);
      started.open();
      await release;
      throwsName(subject);
    }
    const runtime = t.runtime({
      register: [defineConsumer({ name: 'mails', on: [opened], call })],
    });
    const { event: first } = await runtime.emit(opened, { id: 1, data: { name: NAME } });
    const worker = runtime.work({ pollMs: 20 });
    await started;
    await runtime.entity(accounts).redact(1, { name: 'erased' }).finally(release.open);
    expect((await eventually(() => lastError(runtime))).message).not.to.include(NAME);
    await eventually(() => seen.length > 1);
    await worker.stop();
    expect([seen.slice(0, 2), await named()]).to.deep.equal([[NAME, 'erased'], []]);
    await runtime.erase({ resource });
    expect(await lastError(runtime)).to.include({ code: 'ERASED', eventId: first.id });
    await runtime.consumers.skip('mails', first.id);
  });

  it('changes the data of an event with no entity only where asked, and only the keys given', async () => {
    const sealed = defineEvent({ name: 'sealed', encrypt: ['name'] });
    const runtime = t.runtime({ keys, register: [sealed] });
    const data = { name: NAME, page: '/home' };
    for (const type of [visited, sealed]) await runtime.emit(type, { data, meta: { actorId: 7 } });
    await runtime.emit(visited, { data: { name: 'Bystander' }, meta: { actorId: 8 } });
    const redact = { name: 'erased' };
    const report = { actions: 0, processes: 0, skipped: 0 };
    expect(await runtime.erase({ actorId: 7 })).to.deep.equal(report);
    expect(await runtime.erase({ actorId: 7, redact, dryRun: true })).to.deep.equal({
      ...report,
      events: 2,
    });
    await refused(t.runtime().erase({ actorId: 7, redact }), 'KEY_MISSING');
    await refused(
      runtime.erase({ actorId: 7, redact: ['name'] }),
      'INVALID_ARGUMENT',
      /new values/,
    );
    expect(await named()).to.deep.equal(['events.data', 'events.sealed']);
    expect(await runtime.erase({ actorId: 7 }, { redact })).to.deep.equal({ ...report, events: 2 });
    const { items } = await runtime.events.find({ order: 'oldest' });
    expect([await named(), ...items.map((one) => one.data)]).to.deep.equal([
      [],
      { ...data, ...redact },
      { ...data, ...redact },
      { name: 'Bystander' },
    ]);
  });

  it("drops a stream's hash once no revert depends on it", async () => {
    const runtime = t.runtime();
    const add = (name, actorId, stream) =>
      runtime.perform(addItem, { name }, { meta: { actorId, stream } });
    await add('pruned', 7, NAME);
    await runtime.prune({ before: new Date(Date.now() + 1000) });
    await add('own', 7, NAME);
    const older = await add('older', 8, 'shared');
    await add('newer', 7, 'shared');
    const hashed = () => columnsWith(new RegExp(digest(NAME)), t.knex);
    expect(await hashed()).to.deep.equal(['actions.stream_key', 'pruned_streams.stream_key']);
    await runtime.erase({ actorId: 7 });
    expect(await hashed()).to.deep.equal([]);
    await refused(runtime.revert(older.action.id), 'NEWER_ACTIONS');
  });

  it('keeps the request of someone who erases themselves out of the records of that', async () => {
    const audit = rdux({ knex: t.knex, logger: t.logger, register: [opened], actor: () => 7 });
    t.onClose(audit.runtime.close);
    const app = express().use(audit);
    app.delete('/me', async (req, res) => {
      await req.rdux.entity(accounts).redact(1, { name: 'erased' });
      const before = await named();
      await req.rdux.erase({ actorId: 7 }, { meta: { reason: 'asked' } });
      res.json(before);
    });
    await audit.runtime.emit(opened, { id: 1, data: { name: NAME } });
    await request(app).delete('/me').set('User-Agent', NAME).expect(200, ['actions.meta']);
    expect(await named()).to.deep.equal([]);
    expect(
      (await t.actions()).map(({ name, payload, meta }) => [name, payload, meta]),
    ).to.deep.equal([
      ['rdux.redact', { entity: 'account', id: 1, keys: ['name'] }, { actorId: '7' }],
      ['rdux.erase', { actorId: 7 }, { actorId: '7', reason: 'asked' }],
    ]);
  });
});
