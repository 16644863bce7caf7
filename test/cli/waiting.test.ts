import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { defineProcess, ok } from 'rdux';
import {
  drain,
  failConsumer,
  HOUR,
  noop,
  pay,
  paying,
  picky,
  retrying,
  sleeping,
  sticking,
} from '../dashboard/waiting-work';
import { runCli, startCli } from '../support/cli';
import { scratch } from '../support/databases';
import { action, eventually, gate } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const app = require.resolve('./waiting-app');
const lines = (text) => text.trimEnd().split('\n');

onEachDatabase('waiting work at the command line', (t) => {
  let cwd, runtime;
  beforeEach(() => {
    cwd = mkdtempSync(join(scratch, 'cli-'));
    writeFileSync(join(cwd, 'knexfile.js'), `module.exports = ${JSON.stringify(t.config)}`);
    runtime = t.runtime();
  });
  const rdux = (...args) => runCli(args, { cwd });
  const start = async (definition, name = 'a') =>
    (await runtime.start(definition, { name })).process;
  const statusOf = async ({ id }) => (await runtime.processes.get(id)).status;

  it('lists and shows processes, with what they wait for', async () => {
    const [stuck, asleep, unlucky] = [
      await start(sticking),
      await start(sleeping),
      await start(retrying),
    ];
    await runtime.cancel(stuck.id);
    await runtime.signal(asleep.id, pay, {});
    const [all, latest, shown, json, bad] = await Promise.all([
      rdux('processes', '--status', 'waiting,stuck'),
      rdux('processes', '--json', '--limit', '1'),
      rdux('show', asleep.id),
      rdux('show', asleep.id, '--json'),
      rdux('processes', '--limit', '0'),
    ]);
    const [first, second, third] = lines(all.stdout);
    expect(first).to.match(/stuck +sticking +Cancelled, but not all .* held/);
    expect(second).to.include(asleep.id).and.include(`Sleeps until ${asleep.wakeAt.toISOString()}`);
    expect(third).to.include(`attempt 2 of 'flaky' at ${unlucky.wakeAt.toISOString()}  no answer`);
    expect([JSON.parse(latest.stdout).id, latest.stderr]).to.deep.equal([
      unlucky.id,
      'Older ones match too. Raise --limit to see them.\n',
    ]);
    expect(shown.stdout).to.match(
      /status +waiting.*now +Sleeps until.*step 1 +waiting +sleep\nstep 2 +pending +pay.*action .* pending +pay/s,
    );
    expect(JSON.parse(json.stdout)).to.deep.equal(JSON.parse(JSON.stringify(asleep)));
    expect(bad).to.include({ code: 1, stdout: '' });
  });

  it('shows when an enqueued action is due, cancels it once, and prunes it', async () => {
    const { id } = await runtime.enqueue(noop, null, { delayMs: HOUR });
    const [{ runAt }] = (await runtime.jobs.find()).items;
    for (const { stdout } of await Promise.all([rdux('log'), rdux('show', id)]))
      expect(stdout).to.include(`Waits for attempt 1 of 10 at ${runAt.toISOString()}`);
    expect(await rdux('cancel', id, '--reason', 'asked')).to.include({
      code: 0,
      stdout: `Cancelled action ${id}.\n`,
    });
    expect((await t.actions({ originId: id }))[0].meta).to.include({
      via: 'command line',
      reason: 'asked',
    });
    const [again, unknown, logged] = await Promise.all([
      rdux('cancel', id),
      rdux('cancel', 'x'),
      rdux('log', '--status', 'cancelled'),
    ]);
    expect([again.code, unknown.code]).to.deep.equal([1, 1]);
    expect(again.stderr).to.include("it has ended as 'cancelled'");
    expect(logged.stdout).to.match(/^\S+ +\S+ +cancelled +noop\n$/);
    await rdux('prune', '--before', '0s', '--status', 'cancelled');
    expect(await t.statuses()).to.deep.equal(['rdux.cancel ok']);
  });

  it('cancels a process with its code, and gives up on one without', async () => {
    const [undone, left] = [await start(paying, 'undone'), await start(paying, 'left')];
    const refused = await rdux('cancel', undone.id);
    expect([refused.code, await statusOf(undone)]).to.deep.equal([1, 'waiting']);
    expect(refused.stderr).to.include('Give --module, or --no-compensate');
    const [cancelled, abandoned] = await Promise.all([
      rdux('cancel', undone.id, '--module', app),
      rdux('cancel', left.id, '--no-compensate', '--json'),
    ]);
    expect(cancelled).to.include({
      code: 0,
      stdout: `Cancelled process ${undone.id}: 1 step undone, 0 left as done.\n`,
    });
    expect(JSON.parse(abandoned.stdout)).to.include({ id: left.id, status: 'cancelled' });
    expect(await t.names()).to.deep.equal(['left']);
  });

  it('fails where an undo does, and says what can be done', async () => {
    const { code, stdout, stderr } = await rdux(
      'cancel',
      (await start(sticking)).id,
      '--json',
      '-m',
      app,
    );
    expect([code, JSON.parse(stdout).status]).to.deep.equal([1, 'stuck']);
    expect(stderr).to.match(/is stuck.*held.*--no-compensate/);
  });

  it('does not wait for a running step', async () => {
    const [entered, held] = [gate(), gate()];
    const slow = action('slow', () => (entered.open(), held.then(() => ok())), {
      transaction: false,
    });
    const started = start(defineProcess({ name: 'busy', steps: [slow, noop] }));
    await entered;
    const [{ id }] = (await runtime.processes.find()).items;
    const { code, stdout } = await rdux('cancel', id).finally(held.open);
    expect([code, (await started).status]).to.deep.equal([0, 'cancelled']);
    expect(stdout).to.include('is being cancelled');
  });

  it('takes up due processes with recover, and with work', async () => {
    const startDue = async (name) => {
      const process = await start(paying, name);
      await t.knex('rdux_processes').where({ id: process.id }).update({ wake_at: 1 });
      return process;
    };
    await startDue('first');
    expect((await rdux('recover', '--module', app)).stdout).to.include('resumed 1 process ');
    expect((await rdux('processes')).stdout).to.match(/compensated +paying +TIMED_OUT/);

    const second = await startDue('second');
    const worker = startCli(['work', app], { cwd });
    t.onClose(() => worker.child.kill());
    await eventually(async () => (await statusOf(second)) === 'compensated');
    worker.child.kill('SIGTERM');
    expect([(await worker.ended).code, await t.names()]).to.deep.equal([0, []]);
  });

  it("finds a consumer's failing event, and skips it once", async () => {
    const id = await failConsumer(runtime);
    const [listed, json] = await Promise.all([rdux('consumers'), rdux('consumers', '--json')]);
    expect(listed.stdout).to.include(`${picky.name}  cursor 0  lag 2  fails on event ${id}`);
    expect(JSON.parse(json.stdout).lastError.eventId).to.equal(id);
    expect((await rdux('skip', picky.name, id, '--reason', 'asked')).code).to.equal(0);
    const again = await rdux('skip', picky.name, id);
    expect([again.code, again.stderr.includes('is not failing')]).to.deep.equal([1, true]);
    await drain(runtime);
    expect(await t.names()).to.deep.equal(['good']);
    expect((await t.actions({ name: 'rdux.skip' })).map(({ meta }) => meta.reason)).to.deep.equal([
      'asked',
    ]);
  });
});
