import { expect } from 'chai';
import { defineProcess, fail, ok } from 'rdux';
import { migration } from 'rdux/migrations';
import { action, addItem, eventually, refused, sleep, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const downgrade = async (knex) => {
  for (const name of ['queues', 'waits']) await migration(name).down(knex);
};

onEachDatabase('before the newest migrations have run', (t) => {
  beforeEach(() => downgrade(t.knex));

  it('does all that needs none of them, refuses the rest, and notices when they have', async () => {
    const runtime = t.runtime();
    const flow = defineProcess({
      name: 'flow',
      compensate: true,
      steps: [addItem, () => undefined],
    });
    const sleeps = defineProcess({ name: 'sleeps', steps: [{ sleepMs: 0 }] });
    const ids = [];
    for (const name of ['a', 'b', 'c'])
      ids.push((await runtime.start(flow, { name }, { meta: { actorId: name } })).process.id);
    await runtime.perform(addItem, { name: 'supplied' }, { process: ids[0] });
    await runtime.perform(
      action('declines', () => fail()),
      1,
      { process: ids[1] },
    );
    await runtime.enqueue(addItem, { name: 'job' }, { idempotencyKey: 'k' });
    const worker = runtime.work({ pollMs: 20 });
    await worker.drain();
    await runtime.erase({ actorId: 'a' });
    await runtime.prune({ before: new Date(Date.now() + 1000) });
    expect([await t.names(), await t.knex('rdux_processes').pluck('status')]).to.deep.equal([
      ['a', 'c', 'supplied', 'job'],
      ['waiting'],
    ]);

    const newer = [
      () => runtime.start(sleeps, 1),
      () => runtime.start(flow, { name: 'd' }, { idempotencyKey: 'k' }),
      () => runtime.cancel(ids[2]),
      () => runtime.enqueue(addItem, { name: 'e' }, { timeoutMs: 9000 }),
    ];
    for (const call of newer) await refused(call, 'TABLES_MISSING');
    expect(t.logs)
      .to.have.length(1)
      .and.satisfy(([line]) => /install:migrations/.test(line));
    await t.runtime().migrate();
    for (const call of newer) await call();
    await eventually(() => t.count('rdux_processes', { status: 'ok' }));
  });

  it('stops for a cancel that comes after them', async () => {
    const cancels = async (_payload, { process }) => {
      const other = t.runtime({ knex: t.connect() });
      await other.outside(() => other.migrate().then(() => other.cancel(process.id)));
      return ok();
    };
    const flow = defineProcess({
      name: 'flow',
      steps: [action('cancels', cancels, { transaction: false })],
    });
    expect((await t.runtime().start(flow, 1)).process.status).to.equal('cancelled');
  });
});

onPostgres('migrating tables that are in use', (t) => {
  const insertJobs = (db, count) =>
    db.raw(`insert into rdux_jobs (id, kind, name, status, attempts, max_attempts, run_at, created_at)
      select gen_random_uuid(), 'action', 'a', 'done', 1, 1, 0, now() from generate_series(1, ${count})`);
  const waiting = () =>
    eventually(() =>
      t.count('pg_stat_activity', {
        wait_event_type: 'Lock',
        datname: t.knex.raw('current_database()'),
      }),
    );

  it('does not hold others up while it waits for a long transaction', async () => {
    await downgrade(t.knex);
    const long = await t.knex.transaction();
    await insertJobs(long, 1);
    const migrating = t.runtime({ knex: t.connect() }).migrate();
    await waiting();
    await Promise.all([insertJobs(t.knex, 1), t.count('rdux_processes')]).finally(() =>
      long.commit(),
    );
    await migrating;
    expect(await t.knex('rdux_migrations').pluck('name')).to.include.members(['waits', 'queues']);
  });

  it('indexes a large table concurrently, from several instances, and after a build that was cut short', async () => {
    await migration('queues').down(t.knex);
    await insertJobs(t.knex, 130_000);
    await t.knex
      .raw('create unique index concurrently rdux_jobs_queue on rdux_jobs (name)')
      .catch(() => undefined);
    const sent = [];
    await Promise.all(
      times(3, (n) =>
        sleep(n * 5).then(() =>
          t.runtime({ knex: t.connect().on('query', ({ sql }) => sent.push(sql)) }).migrate(),
        ),
      ),
    );
    const { rows } = await t.knex.raw(
      `select indisvalid, indisunique from pg_index where indexrelid = 'rdux_jobs_queue'::regclass`,
    );
    expect([rows, migration('queues').config]).to.deep.equal([
      [{ indisvalid: true, indisunique: false }],
      { transaction: false },
    ]);
    expect(sent.join()).to.match(/create index concurrently if not exists rdux_jobs_queue/);
  });
});
