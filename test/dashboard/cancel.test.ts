import { expect } from 'chai';
import { defineConsumer, defineProcess, ok } from 'rdux';
import { COMMANDS } from '../../src/dashboard/commands/all';
import { accounts, counted, createAccounts } from '../entities/shared';
import { action, addItem, boom, eventually, gate, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { clientOf } from './client';
import {
  drain,
  failConsumer,
  HOUR,
  MARKUP,
  noop,
  pay,
  paying,
  picky,
  sleeping,
  sticking,
} from './waiting-work';

onEachDatabase('cancelling and skipping in the dashboard', (t) => {
  let runtime, read, html, offered, post;
  beforeEach(() => {
    runtime = t.runtime();
    ({ read, html, offered, post } = clientOf(runtime));
  });
  const start = async (definition, name = 'a') =>
    (await runtime.start(definition, { name })).process.id;
  const statusOf = async (id) => (await runtime.processes.get(id)).status;
  const BY_SAM = { actorId: 'sam', reason: 'asked', via: 'dashboard' };

  it('guards every button, and changes nothing for one that is refused', async () => {
    const ids = {
      events: await failConsumer(runtime),
      actions: (await runtime.enqueue(noop, null, { delayMs: HOUR })).id,
      processes: await start(paying),
      jobs: (await runtime.jobs.find()).items[0].id,
    };
    const before = await t.dump();
    const [stranger, reader] = [{ authorize: () => false }, { readOnly: true }].map((options) =>
      clientOf(runtime, options),
    );
    const fields = { consumer: picky.name };
    for (const { section, verb } of Object.values(COMMANDS)) {
      const path = `/${section}/${ids[section]}/${verb}`;
      await stranger.post(path, fields).expect(403);
      await reader.post(path, fields).expect(403);
      await post(path, fields, { 'Sec-Fetch-Site': 'cross-site' }).expect(403);
      await post(path, { ...fields, reason: ' ' }).expect(400);
    }
    await post(`/actions/${ids.processes}/cancel`).expect(404);
    await post(`/processes/${ids.actions}/cancel`).expect(404);
    await post(`/actions/${ids.actions}/give-up`).expect(404);
    await post(`/events/${ids.events}/skip`).expect(409);
    await post(`/events/${ids.events}/skip`, { consumer: 'other' }).expect(409);
    await post('/events/x/skip', fields).expect(409);
    expect(await t.dump()).to.equal(before);
    for (const [section, id] of Object.entries(ids)) {
      expect(await reader.offered(`/${section}/${id}`)).to.deep.equal([]);
      expect(await reader.read(`/${section}/${id}`)).to.match(
        /(Cancel|Skip) This dashboard is read-only/,
      );
    }
  });

  it('cancels an enqueued action, and links the record and its subject both ways', async () => {
    const { id } = await runtime.enqueue(noop, null, { delayMs: HOUR });
    const [job] = (await runtime.jobs.find()).items;
    expect(await html(`/jobs/${job.id}`)).to.include(`/actions/${id}/cancel`);
    expect(await offered(`/actions/${id}`)).to.deep.equal(['cancel']);
    await post(`/actions/${id}/cancel`).expect(303).expect('Location', `/rdux/actions/${id}`);
    await post(`/actions/${id}/cancel`).expect(409);

    const [record] = await t.actions({ name: 'rdux.cancel' });
    expect(record.meta).to.include(BY_SAM);
    expect(await read(`/actions/${id}`)).to.match(
      /noop cancelled .* Cancelled by .* rdux\.cancel ok sam/,
    );
    expect(await read(`/actions/${record.id}`)).to.include(`Cancels action ${id.slice(-8)}`);
    expect(await read(`/jobs/${job.id}`)).to.include('Its action was cancelled');
    expect([await offered(`/actions/${id}`), await offered(`/jobs/${job.id}`)]).to.deep.equal([
      [],
      [],
    ]);
  });

  it('cancels an enqueued action between attempts or out of them, but no other failure', async () => {
    const throws = action('throws', () => boom());
    const [between, dead] = [
      await runtime.enqueue(throws),
      await runtime.enqueue(throws, null, { maxAttempts: 1 }),
    ];
    const worker = runtime.work();
    await eventually(async () => (await runtime.jobs.find()).items.every(({ error }) => error));
    await worker.stop();
    for (const { id } of [between, dead]) {
      expect(await offered(`/actions/${id}`)).to.include('cancel');
      await post(`/actions/${id}/cancel`).expect(303);
      expect((await runtime.actions.get(id)).status).to.equal('cancelled');
    }
    await thrownBy(runtime.perform(throws));
    expect(await offered(`/actions/${(await t.actions()).at(-1).id}`)).to.deep.equal(['retry']);
  });

  it('withdraws an early signal, and leaves its process waiting', async () => {
    const id = await start(sleeping);
    const signal = await runtime.signal(id, pay, {});
    await post(`/actions/${signal.id}/cancel`).expect(303);
    expect(await read(`/processes/${id}`))
      .to.include('Sleeps until')
      .and.not.include('came early');
  });

  it('undoes the steps on Cancel, and leaves them on Give up', async () => {
    const [undone, left] = [await start(paying, 'undone'), await start(paying, 'left')];
    expect(await offered(`/processes/${undone}`)).to.deep.equal(['cancel', 'give-up']);
    await post(`/processes/${undone}/cancel`).expect(303);
    await post(`/processes/${left}/give-up`).expect(303);
    expect([await statusOf(undone), await statusOf(left), await t.names()]).to.deep.equal([
      'cancelled',
      'cancelled',
      ['left'],
    ]);
    const records = await t.actions({ name: 'rdux.cancel', meta: BY_SAM });
    expect(records.map(({ payload }) => payload)).to.deep.equal([
      { id: undone },
      { id: left, compensate: false },
    ]);
    expect(await read(`/actions/${records[0].id}`)).to.include(
      `Cancels process ${undone.slice(-8)}`,
    );
    expect(await html(`/processes/${undone}`)).to.include(`/actions/${records[0].id}`);
    expect(await offered(`/processes/${undone}`)).to.deep.equal([]);
    await post(`/processes/${undone}/give-up`).expect(409);
  });

  it('offers Cancel alone where nothing would be undone, and Give up alone without the code', async () => {
    const [asleep, unpaid] = [await start(sleeping), await start(paying)];
    expect(await offered(`/processes/${asleep}`)).to.deep.equal(['cancel']);
    const renamed = defineProcess({ name: paying.name, compensate: true, steps: [noop] });
    const [bare, changed] = [[], [renamed]].map((register) => clientOf(t.runtime({ register })));
    for (const client of [bare, changed]) {
      expect(await client.offered(`/processes/${unpaid}`)).to.deep.equal(['give-up']);
      expect(await client.read(`/processes/${unpaid}`)).to.match(
        /Cancel The \w+ '[\w.]+' is not known/,
      );
    }
    await bare.post(`/processes/${unpaid}/give-up`).expect(303);
    expect(await statusOf(unpaid)).to.equal('cancelled');
  });

  it('shows a running process as being cancelled until its step has ended', async () => {
    const [entered, held] = [gate(), gate()];
    const slow = action('slow', () => (entered.open(), held.then(() => ok())), {
      transaction: false,
    });
    const started = runtime.start(
      defineProcess({ name: 'busy', compensate: true, steps: [addItem, slow] }),
      { name: 'a' },
    );
    await entered;
    const [{ id }] = (await runtime.processes.find()).items;
    try {
      await post(`/processes/${id}/cancel`).expect(303);
      for (const path of ['/processes', `/processes/${id}`])
        expect(await read(path)).to.match(/busy running .*Being cancelled/);
      expect(await offered(`/processes/${id}`)).to.deep.equal(['give-up']);
    } finally {
      held.open();
    }
    expect([(await started).process.status, await t.names()]).to.deep.equal(['cancelled', []]);
    expect(await read(`/processes/${id}`)).not.to.include('Being cancelled');
  });

  it('shows a cancel whose undo failed, and lets staff give up on it', async () => {
    const id = await start(sticking);
    await post(`/processes/${id}/cancel`).expect(303);
    expect(await read(`/processes/${id}`)).to.match(
      /stuck Cancelled, but not all .* COMPENSATION_FAILED .*held/,
    );
    await post(`/processes/${id}/give-up`).expect(303);
    expect(await statusOf(id)).to.equal('cancelled');
  });

  it("skips a consumer's failing event, and no other", async () => {
    const id = await failConsumer(runtime);
    const [good] = (await runtime.events.find()).items;
    expect(await html('/')).to.include(`/events/${id}`);
    expect(await read(`/events/${id}`))
      .to.include(`Consumer ${picky.name} fails on it`)
      .and.include(`no use ${MARKUP}`);
    expect([await offered(`/events/${id}`), await offered(`/events/${good.id}`)]).to.deep.equal([
      ['skip'],
      [],
    ]);
    await post(`/events/${id}/skip`, { consumer: picky.name }).expect(303);
    await post(`/events/${id}/skip`, { consumer: picky.name }).expect(409);

    const [record] = await t.actions({ name: 'rdux.skip', meta: BY_SAM });
    expect(await read(`/actions/${record.id}`)).to.include(
      `Skips event ${id.slice(-8)} Consumer ${picky.name}`,
    );
    expect(await html(`/events/${id}`))
      .to.include(`/actions/${record.id}`)
      .and.not.include('fails on it');
    await drain(runtime);
    expect(await t.names()).to.deep.equal(['good']);
  });

  it('offers Skip for an event that fails in another lane', async () => {
    await createAccounts(t.knex);
    for (const id of [1, 2]) await runtime.emit(counted, { id });
    runtime.register(
      defineConsumer({ name: 'lanes', on: [accounts], concurrency: 4, call: () => boom() }),
    );
    await drain(runtime);
    const [second] = (await runtime.events.find()).items;
    expect(await read(`/events/${second.id}`)).to.include('an older event fails too');
    await post(`/events/${second.id}/skip`, { consumer: 'lanes' }).expect(303);
    expect(await offered(`/events/${second.id}`)).to.deep.equal([]);
  });
});
