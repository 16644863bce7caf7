import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { defineConsumer, ok } from 'rdux';
import { captureTables, enableWrites, migration } from 'rdux/migrations';
import { pinged } from '../delivery/shared';
import { runCli } from '../support/cli';
import { action, addItem, boom, eventually, freePort, gate, sleep } from '../support/helpers';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';
import { audit, mail, nap } from './doctor-app';
import { projectOn } from './project';

const HOUR = 3_600_000;
const withApp = { RDUX_MODULE: require.resolve('./doctor-app') };

async function doctor({ cwd, rdux }, env?) {
  const args = ['doctor', '--json'];
  const { code, stdout, stderr } = await (env ? runCli(args, { cwd, env }) : rdux(...args));
  expect(stdout, stderr).to.not.equal('');
  const report = JSON.parse(stdout);
  const problems = report.findings.filter(({ level }) => level === 'problem');
  expect([code, report.ok]).to.deep.equal(problems.length > 0 ? [1, false] : [0, true]);
  const texts = problems.map(({ check, message, remedy }) => `${check}: ${message} ${remedy}`);
  return { ...report, problems: texts };
}

function expectProblems({ problems }, ...patterns) {
  expect(problems, problems.join('\n')).to.have.length(patterns.length);
  patterns.forEach((pattern, index) => expect(problems[index]).to.match(pattern));
}

const age = (t, table, column, where = {}) =>
  t
    .knex(table)
    .where(where)
    .update({ [column]: t.knex.raw('?? - ?', [column, 2 * HOUR]) });

const ageEvents = (t) =>
  enableWrites(t.knex, (db) =>
    db('rdux_events').update({ created_at: new Date(Date.now() - HOUR).toISOString() }),
  );

onEachDatabase('rdux doctor', (t) => {
  it('finds no fault with fresh work, nor with an app that captures nothing', async () => {
    const runtime = t.runtime();
    await runtime.enqueue(mail);
    await runtime.enqueue(mail, null, { delayMs: HOUR });
    await runtime.start(nap);
    await runtime.emit(pinged);
    const { cwd } = projectOn(t.config);
    const { code, stdout } = await runCli(['doctor'], { cwd, env: withApp });
    expect(stdout).to.match(/hint +No table is captured.\n +remedy .*rdux generate capture/);
    expect([code, stdout.trimEnd().split('\n').at(-1)]).to.deep.equal([0, 'All is well.']);
  });

  it('reports work that no worker takes, changes nothing, and is content once one has', async () => {
    const runtime = t.runtime({ register: [mail, audit, nap] });
    const gone = action('gone \x1b[2J', () => ok());
    await runtime.consumers.seek('audit', 'start');
    await runtime.enqueue(mail);
    await runtime.start(nap);
    await runtime.emit(pinged);
    const { action: died } = await runtime.perform(addItem, { name: 'a' });
    await t
      .knex('rdux_actions')
      .where({ id: died.id })
      .update({ status: 'running', lease_until: Date.now() - HOUR });
    await Promise.all([age(t, 'rdux_jobs', 'run_at'), age(t, 'rdux_processes', 'wake_at')]);
    await ageEvents(t);
    await runtime.enqueue(gone, null, { delayMs: HOUR });

    const project = projectOn(t.config);
    const before = await t.dump();
    const [blind, text] = await Promise.all([
      doctor(project),
      runCli(['doctor'], { cwd: project.cwd, env: withApp }),
    ]);
    expectProblems(
      blind,
      /^jobs: No worker is taking the jobs of the action 'mail'.*rdux work/,
      /^consumers: No worker leads the consumer 'audit'.*rdux work/,
      /^processes: No worker is waking the process 'nap'.*rdux work/,
      /^leases: .*1 action named 'item.add'.*rdux recover/,
    );
    expect(text.stdout).to.include("action 'gone \\u001b[2J', which the app does not register");
    expect([text.code, text.stdout]).to.satisfy(
      ([code, out]) => code === 1 && /5 problems/.test(out),
    );
    expect(await t.dump()).to.equal(before);

    await runtime.work({ pollMs: 20 }).drain();
    await runtime.recover();
    expectProblems(await doctor(project));
  });

  it('tells a backlog that a worker is on from a queue that it passes over', async () => {
    const held = gate();
    const slow = action('slow', () => held.then(() => ok()), { transaction: false });
    const started = gate();
    const reader = defineConsumer({
      name: 'reader',
      on: [pinged],
      call: () => (started.open(), held),
    });
    const elsewhere = t.runtime();
    await elsewhere.enqueue(action('unknown', () => ok()));
    await age(t, 'rdux_jobs', 'run_at');
    const runtime = t.runtime({ register: [slow, mail, reader] });
    for (const one of [slow, slow, mail]) await runtime.enqueue(one);
    await age(t, 'rdux_jobs', 'run_at');
    await runtime.emit(pinged);
    await ageEvents(t);
    runtime.work({ concurrency: 1, pollMs: 20 });
    try {
      await started;
      await eventually(() => t.count('rdux_jobs', { status: 'running' }));
      expectProblems(await doctor(projectOn(t.config)), /^jobs: No worker .* 'unknown'/);
    } finally {
      held.open();
    }
  });

  it('takes a queue that moves for one that is being worked', async () => {
    const runtime = t.runtime();
    const { id } = await runtime.enqueue(mail);
    await age(t, 'rdux_jobs', 'run_at');
    let isDone = false;
    const report = doctor(projectOn(t.config)).finally(() => (isDone = true));
    // As a job that is tried again and again, and never caught running.
    for (; !isDone; await sleep(100))
      await t.knex('rdux_jobs').where({ action_id: id }).increment('run_at');
    expectProblems(await report);
  });

  it('reports a consumer that has never run, and one that is held up', async () => {
    const broken = defineConsumer({ name: 'broken', on: [pinged], call: () => boom() });
    const runtime = t.runtime({ register: [broken] });
    const { event } = await runtime.emit(pinged);
    await ageEvents(t);
    await runtime.work({ pollMs: 20 }).drain();
    expectProblems(
      await doctor(projectOn(t.config), withApp),
      new RegExp(`^consumers: .*'broken' is held up.*rdux skip broken ${event.id}`),
      /^consumers: .*'audit' has never run/,
    );
  });

  it('reports uncovered tables and stale triggers, and its remedies work', async () => {
    await t.knex.schema.createTable('notes', (table) => table.increments());
    await t.knex.schema.createTable('tallies', (table) => table.integer('count'));
    await captureTables(t.knex, { items: { hide: ['value'] } });
    const triggers = t.postgres
      ? t.knex('pg_trigger').whereRaw(`tgrelid = 'items'::regclass`).pluck('tgname')
      : t.knex('sqlite_master').where({ type: 'trigger', tbl_name: 'items' }).pluck('name');
    for (const name of await triggers)
      await t.knex.raw(`drop trigger ?? ${t.postgres ? 'on items' : ''}`, [name]);

    const project = projectOn(t.config);
    expectProblems(
      await doctor(project),
      /^capture: The triggers of 'items' are stale.*unrecorded.*`npx rdux generate capture items`/,
      /^capture: The table 'notes' is neither.*`npx rdux generate capture`/,
      /^capture: The table 'tallies' is neither.*no primary key/,
    );
    // On SQLite, a Knex that rdux knows would make the triggers again.
    await t.connect()('items').insert({ name: 'unhealed' });
    expect(await t.count('rdux_changes')).to.equal(0);
    await project.rdux('generate', 'capture', 'items');
    await project.rdux('generate', 'capture');
    await project.migrate(t.knex);
    expectProblems(await doctor(project));
  });

  it('tells migrations that are not installed from those that have not run', async () => {
    const project = projectOn(t.config);
    await project.rdux('install:migrations');
    const fileOf = (name) => project.files().find((file) => file.endsWith(`_rdux_${name}.js`));
    rmSync(join(project.cwd, 'migrations', fileOf('links')));
    project.write('migrations/20200101000000_own.js', '');
    await migration('changes').down(t.knex);
    const report = await doctor(project);
    expectProblems(
      report,
      /not installed as files: links\. .*install:migrations/,
      /of rdux have not run: changes\. Run `npx knex migrate:latest`/,
      /of the app have not run: 20200101000000_own.js\./,
    );
    expect(report.checks).to.include({ capture: 'skipped', jobs: 'ok' });
    expect(await t.knex.schema.hasTable('knex_migrations')).to.equal(false);
  });

  it('goes on after a check that fails', async () => {
    await t.runtime().enqueue(mail);
    await age(t, 'rdux_jobs', 'run_at');
    await t.knex.schema.dropTable('rdux_consumers');
    const report = await doctor(projectOn(t.config));
    expectProblems(report, /^jobs: No worker/, /^consumers: This check could not be made/);
    expect(report.checks).to.include({ processes: 'ok', leases: 'ok' });
  });
});

onEachDatabase(
  'rdux doctor, with no tables',
  (t) => {
    it('reports an empty database, and one that it cannot reach', async () => {
      const connection = t.postgres
        ? `postgres://nobody:hunter2@127.0.0.1:${await freePort()}/none`
        : { filename: 'none.sqlite3' };
      const nowhere = projectOn({ ...t.config, connection });
      const [empty, unreachable] = await Promise.all([
        doctor(projectOn(t.config)),
        doctor(nowhere),
      ]);
      expectProblems(empty, /^migrations: The database has none of rdux's.*install:migrations/);
      expect(await t.knex.schema.hasTable('rdux_migrations')).to.equal(false);
      expectProblems(
        unreachable,
        /^database: (The database can't be reached|There is no database)/,
      );
      expect(JSON.stringify(unreachable)).to.not.include('hunter2');
      expect(readdirSync(nowhere.cwd)).to.have.members(['knexfile.js', 'migrations']);
    });
  },
  { migrate: false },
);

describe('rdux doctor, with no configuration', () => {
  it("neither migrates nor creates rdux's own file, even through the app's module", async () => {
    const [bare, unmigrated] = [projectOn(), projectOn()];
    unmigrated.write('rdux.sqlite3', '');
    const reports = await Promise.all([doctor(bare, withApp), doctor(unmigrated)]);
    expectProblems(reports[0], /^database: There is no database file/);
    expectProblems(reports[1], /^migrations: The database has none/);
    expect(existsSync(join(bare.cwd, 'rdux.sqlite3'))).to.equal(false);
    expect(readFileSync(join(unmigrated.cwd, 'rdux.sqlite3'))).to.have.length(0);
  });

  it('reports a knexfile that does not load', async () => {
    const project = projectOn();
    project.write('knexfile.js', 'throw new Error("no settings")');
    expectProblems(await doctor(project), /^database: .*no settings.*Mend the knexfile/);
  });
});

onPostgres('rdux doctor, as a role that owns nothing', (t) => {
  if (throughPgBouncer) return;
  it('gives the grants with which the app works, and no others', async () => {
    const role = `Rdux_test_${randomUUID().slice(0, 8)}`;
    await captureTables(t.knex, { items: {} });
    await t.knex.raw(`create role "${role}"; grant all on items, items_id_seq to "${role}";
      revoke execute on all functions in schema public from public`);
    t.onClose(() => t.knex.raw(`drop owned by "${role}"; drop role "${role}"`));
    const connection = t.urlWith({ role });
    const project = projectOn({ client: 'pg', connection });

    const { findings } = await doctor(project);
    const grants = findings.filter(({ check }) => check === 'grants').map(({ remedy }) => remedy);
    expect(grants).to.include.members([
      `grant usage on schema public to "${role}";`,
      `grant select, insert, update, delete on table public.rdux_actions to "${role}";`,
      `grant select on table public.rdux_migrations to "${role}";`,
      `grant usage on sequence public.rdux_commit_order to "${role}";`,
    ]);
    await t.knex.raw(grants[0]);
    const denied = await doctor(project);
    expect(denied.problems).to.have.length(grants.length - 1);
    expect(denied.checks).to.include({ grants: 'failed', migrations: 'skipped', jobs: 'skipped' });
    for (const grant of grants) await t.knex.raw(grant);
    expectProblems(await doctor(project));

    const runtime = t.runtime({ knex: t.connect({ connection }), register: [mail, audit] });
    const add = action('add', (_p, { db }) => db('items').insert({ name: 'a' }).then(ok), {
      down: 'auto',
    });
    const { action: added } = await runtime.perform(add);
    await runtime.revert(added.id);
    await runtime.enqueue(mail);
    await runtime.emit(pinged);
    await runtime.work({ pollMs: 20 }).drain();
    expect((await runtime.changes.find({ table: 'items' })).items).to.have.length(2);
    await sleep(2);
    await runtime.prune({ before: new Date() });
    expect([await t.names(), t.logs]).to.deep.equal([[], []]);

    await t.knex.raw(`revoke all on rdux_changes from "${role}"`);
    const shown = await project.rdux('show', (await t.runtime().perform(mail)).action.id);
    expect([shown.code, shown.stderr]).to.satisfy(([code, text]) => !code && /left out/.test(text));
  });
});
