import { expect } from 'chai';
import { MIGRATIONS } from '../../src/database/schema';
import { action, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { clientOf } from './client';
import {
  HOUR,
  MARKUP,
  noop,
  patient,
  pay,
  paying,
  retrying,
  sleeping,
  supplied,
} from './waiting-work';

const shown = (time) => time?.toISOString().slice(0, 19).replace('T', ' ');

onEachDatabase('waiting work in the dashboard', (t) => {
  let runtime, read, html;
  beforeEach(() => {
    runtime = t.runtime();
    ({ read, html } = clientOf(runtime));
  });
  const start = async (definition) => (await runtime.start(definition, { name: 'a' })).process;

  it('says what each process waits for and until when, in the list and on its page', async () => {
    const sentences = new Map([
      [paying, (time) => `Waits for the signal '${pay.name}' until ${time}`],
      [patient, () => `Waits for the signal '${pay.name}', with no deadline`],
      [sleeping, (time) => `Sleeps until ${time}`],
      [retrying, (time) => `Waits for attempt 2 of 'flaky' at ${time}`],
      [supplied, () => "Waits for the step 'approval' to be supplied"],
    ]);
    for (const [definition, sentence] of sentences) {
      const { id, wakeAt } = await start(definition);
      for (const path of ['/processes?status=waiting', `/processes/${id}`]) {
        const page = await read(path);
        expect(page)
          .to.include(sentence(shown(wakeAt)))
          .and.not.match(/overdue|has passed/);
        if (definition === retrying) expect(page).to.include(`no answer ${MARKUP}`);
      }
    }
    expect(await read('/')).to.include('Waiting processes 5');
  });

  it('counts a skipped step as passed, and shows a time that no worker has acted on, then the timeout', async () => {
    const { id } = await start(paying);
    await t.knex('rdux_processes').update({ wake_at: Date.now() - HOUR });
    expect(await read('/processes')).to.match(/2 of 3 .* overdue/);
    expect(await read(`/processes/${id}`)).to.match(/That time has passed.* noop skipped /);
    await runtime.recover();
    expect(await read('/processes')).to.match(/paying compensated .* timed out Step 3 got no/);
    expect(await read(`/processes/${id}`))
      .to.include('TIMED_OUT')
      .and.not.include('Waits for');
  });

  it('marks an action that timed out', async () => {
    await thrownBy(runtime.perform(action('slow', () => sleep(200), { timeoutMs: 20 })));
    expect(await read('/actions')).to.include('slow failed timed out');
  });

  it('does not say that an erased process will go on', async () => {
    const { process } = await runtime.start(sleeping, {}, { meta: { actorId: 1 } });
    await runtime.erase({ actorId: 1 });
    expect(await read(`/processes/${process.id}`)).to.include('it will not go on');
  });

  it('lists a signal that came early apart from the attempts', async () => {
    const { id } = await start(sleeping);
    const signal = await runtime.signal(id, pay, { note: MARKUP });
    expect(await read(`/processes/${id}`)).to.match(
      /Signals that came early .* pending .* Every attempt No step has been performed/,
    );
    expect(await read(`/actions/${signal.id}`)).to.include('runs when its process comes to it');
  });

  it('shows when an enqueued action is due, and links to its job', async () => {
    const { id } = await runtime.enqueue(noop, null, { delayMs: HOUR });
    const [job] = (await runtime.jobs.find()).items;
    expect(await read(`/actions/${id}`)).to.include(`Due ${shown(job.runAt)}`);
    expect(await html(`/actions/${id}`)).to.include(`/jobs/${job.id}`);
  });

  it('shows a process before the newer migrations have run, and says why it cannot cancel it', async () => {
    const { id } = await start(supplied);
    for (const name of ['queues', 'waits']) await MIGRATIONS.get(name).down(t.knex);
    const early = clientOf(t.runtime({ register: [supplied] }));
    expect(await early.read('/processes')).to.include('to be supplied');
    expect(await early.read(`/processes/${id}`)).to.match(
      /to be supplied.* Cancel .*install:migrations/,
    );
  });

  it('counts, charts and filters what was cancelled', async () => {
    const cancelOne = async () => runtime.cancel((await runtime.store(noop)).id);
    await cancelOne();
    await runtime.cancel((await start(sleeping)).id);
    expect(await read('/')).to.include('Cancelled actions 1 Cancelled processes 1');
    expect(await html('/?range=30d')).to.include('0 failed, 1 cancelled');
    expect(await read('/actions?status=cancelled')).to.match(/Time noop cancelled/);
    expect(await read('/processes?status=cancelled')).to.match(/Started sleeping cancelled/);

    await Promise.all(times(120, cancelOne));
    const [, estimate] = /Cancelled actions (?:≈ )?([\d,]+)/.exec(await read('/?range=30d'));
    expect(Number(estimate.replace(',', ''))).to.be.at.least(100);
  });
});
