import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { ok } from 'rdux';
import { pinged } from '../delivery/shared';
import { accounts, createAccounts, opened } from '../entities/shared';
import { runCli, startCli } from '../support/cli';
import { scratch } from '../support/databases';
import { action, addItem, boom, eventually, sleep, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { register } from './app';

const app = require.resolve('./app');
const echo = action('echo', () => ok());
const lines = (text) => text.trimEnd().split('\n');

onEachDatabase('the command line', (t) => {
  let cwd;
  beforeEach(() => {
    cwd = mkdtempSync(join(scratch, 'cli-'));
    writeFileSync(join(cwd, 'knexfile.js'), `module.exports = ${JSON.stringify(t.config)}`);
  });
  const rdux = (...args) => runCli(args, { cwd });
  const withApp = {
    get cwd() {
      return cwd;
    },
    env: { RDUX_MODULE: app },
  };

  it('logs and shows actions as plain text or JSON, with control characters made harmless', async () => {
    const runtime = t.runtime();
    const parent = action('parent', (_payload, { perform, emit }) =>
      emit(pinged).then(() => perform(echo)),
    );
    const { action: first } = await runtime.perform(
      parent,
      { user: { id: 7 } },
      { meta: { actorId: 'ada' } },
    );
    await thrownBy(runtime.perform(action('throws', () => boom('two\nlines \x1b[2J'))));
    const [all, filtered, shown, unknown] = await Promise.all([
      rdux('log'),
      rdux('log', '--json', '--actor', 'ada', '--payload', 'user.id=7', '--since', '1d'),
      rdux('show', first.id),
      rdux('show', 'x'),
    ]);
    expect(lines(all.stdout).map((line) => line.split(/ +/).slice(2).join(' '))).to.deep.equal([
      'ok parent by ada',
      'ok echo by ada',
      'failed throws two\\u000alines \\u001b[2J',
    ]);
    expect(JSON.parse(filtered.stdout)).to.deep.equal(JSON.parse(JSON.stringify(first)));
    expect(shown.stdout).to.match(/name +parent.*"id": 7.*child .*echo.*event +pinged/s);
    expect(unknown).to.include({
      code: 1,
      stdout: '',
      stderr: "rdux: There is no action with the id 'x'.\n",
    });
  });

  it('follows new actions, slow ones too, until it is interrupted', async () => {
    const runtime = t.runtime();
    await runtime.perform(echo, 'before');
    const follower = startCli(['log', '--follow', '--json'], { cwd });
    t.onClose(() => follower.child.kill());
    await eventually(() => follower.stdout.includes('before'));
    await runtime.perform(
      action('slow', () => sleep(700).then(() => ok()), { transaction: false }),
      'after',
    );
    await eventually(() => follower.stdout.includes('after'));
    follower.child.kill('SIGINT');
    const { code, stdout } = await follower.ended;
    expect([
      code,
      ...lines(stdout)
        .map((line) => JSON.parse(line))
        .map(({ payload, status }) => `${payload} ${status}`),
    ]).to.deep.equal([0, 'before ok', 'after ok']);
  });

  it('exports NDJSON, and CSV in which formulas stay text', async () => {
    await t.runtime().perform(
      action('=cmd()', () => ok()),
      { text: 'a,"b"\n' },
      { meta: { actorId: '+1' } },
    );
    await t.runtime().perform(echo, -5);
    const [json, csv, bad] = await Promise.all([
      rdux('export'),
      rdux('export', '--format', 'csv'),
      rdux('export', '--format', 'csv', '--status', 'x'),
    ]);
    expect(lines(json.stdout).map((line) => JSON.parse(line).name)).to.deep.equal([
      '=cmd()',
      'echo',
    ]);
    const [header, first, second] = csv.stdout.split('\r\n');
    expect(header).to.match(/^\uFEFFid,name,status,actorId,/);
    expect(first)
      .to.include(`,'=cmd(),ok,'+1,`)
      .and.include(String.raw`"{""text"":""a,\""b\""\n""}"`);
    expect([second.includes(`,'-5,`), csv.stderr, bad.code, bad.stdout]).to.deep.equal([
      true,
      '',
      1,
      '',
    ]);
  });

  it('erases and prunes, after a dry run that changes nothing', async () => {
    await t.runtime().perform(addItem, { name: 'PRIVATE' }, { meta: { actorId: 1 } });
    const before = await t.dump();
    const dry = await Promise.all([
      rdux('erase', '--actor', '1', '--dry-run'),
      rdux('prune', '--before', '0s', '--dry-run'),
      rdux('prune', '--before', '01/02/2026'),
      rdux('erase', '--actor', '1', '--actor', '2'),
      rdux('export', '--actor', ''),
    ]);
    expect(dry.map(({ code, stdout }) => `${code} ${stdout}`)).to.deep.equal([
      '0 Would erase 1 action and 0 processes.\n',
      '0 Would delete 1 action, 0 processes and 0 jobs.\n',
      '1 ',
      '1 ',
      '1 ',
    ]);
    expect([dry[2].stderr.includes('day or the month'), await t.dump()]).to.deep.equal([
      true,
      before,
    ]);
    await rdux('erase', '--actor', '1', '--reason', 'asked');
    expect(await t.dump())
      .to.include('asked')
      .and.not.include('PRIVATE');
    await rdux('prune', '--before', '0s', '--name', 'item.add');
    expect(await t.statuses()).to.deep.equal(['rdux.erase ok']);
  });

  it('recovers, and finds and mends drift', async () => {
    await createAccounts(t.knex);
    const runtime = t.runtime();
    await runtime.emit(opened, { id: 3, data: { name: 'a' } });
    await runtime.entity(accounts).enableWrites((db) => db('accounts').update({ name: 'drifted' }));
    await runtime.store(echo);
    await t.knex('rdux_actions').update({ status: 'running', lease_until: 0 });
    const [recovered, checked] = await Promise.all([
      rdux('recover'),
      runCli(['reproject', '--check'], withApp),
    ]);
    expect([recovered.stdout, await t.statuses()]).to.deep.equal([
      'Interrupted 1 action, resumed 0 processes and freed 0 jobs.\n',
      ['echo interrupted'],
    ]);
    expect(checked).to.include({
      code: 1,
      stdout: 'account: 1 checked, 1 drifted.\n  account#3\n',
    });
    expect([
      (await runCli(['reproject', 'account'], withApp)).code,
      await t.knex('accounts').pluck('name'),
    ]).to.deep.equal([0, ['a']]);
  });

  for (const signal of ['SIGINT', 'SIGTERM']) {
    it(`works until ${signal}, and finishes the running job`, async () => {
      await t.runtime({ register }).emit(pinged);
      const worker = startCli(['work', app], withApp);
      t.onClose(() => worker.child.kill());
      await eventually(() => worker.stdout.includes('job started'));
      worker.child.kill(signal);
      expect([(await worker.ended).code, await t.knex('rdux_jobs').pluck('status')]).to.deep.equal([
        0,
        ['done'],
      ]);
    });
  }
});
