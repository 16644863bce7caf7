import { createHook } from 'node:async_hooks';
import { expect } from 'chai';
import { defineProcess, ok } from 'rdux';
import { action, eventually, sleep } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const noop = action('noop', () => ok());

onEachDatabase('a worker beside much that is not its to do', (t) => {
  /** Makes `count` copies of each row. */
  async function multiply(table, count, changes = {}) {
    const columns = Object.keys(await t.knex(table).columnInfo());
    const id = t.postgres ? 'gen_random_uuid()' : 'lower(hex(randomblob(16)))';
    const values = columns.map((column) => ({ id, ...changes })[column] ?? column);
    await t.knex
      .raw(`with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${count})
      insert into ${table} (${columns}) select ${values} from ${table}, numbers`);
    await t.knex.raw('analyze');
  }

  /** The distinct statements that are sent while `task` runs. */
  async function sentDuring(task) {
    const sent = new Map();
    const listen = (statement) => sent.set(statement.sql, statement);
    t.knex.on('query', listen);
    await task().finally(() => t.knex.off('query', listen));
    return [...sent.values()];
  }

  /** On PostgreSQL, that none touches many pages. On SQLite, that each finds its rows by an index. */
  async function expectCheap(statements, table) {
    const onTable = statements.filter(({ sql }) => sql.includes(`from ${table}`));
    expect(onTable).not.to.deep.equal([]);
    for (const { sql, bindings } of onTable) {
      const explain = t.postgres ? 'explain (analyze, buffers, format json)' : 'explain query plan';
      const answer = await t.knex.raw(`${explain} ${sql.replace(/\$\d+/g, '?')}`, bindings);
      if (t.postgres) {
        const { Plan } = answer.rows[0]['QUERY PLAN'][0];
        expect(Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'], sql).to.be.below(60);
      } else {
        for (const { detail } of answer.filter(({ detail }) => detail.includes(table)))
          expect(detail, sql).to.match(
            /INDEX (rdux_jobs_queue|rdux_processes_wake|sqlite_autoindex|rdux_\w+_status \(status=)/,
          );
      }
    }
  }

  it('holds nothing for 10,000 sleeping and waiting processes, and reads none of them', async () => {
    const flows = [
      { sleepMs: 1e7 },
      { waitFor: noop, timeoutMs: 1e7 },
      { waitFor: noop },
      () => undefined,
    ].map((step, n) => defineProcess({ name: `flow${n}`, steps: [step] }));
    const runtime = t.runtime({ register: flows, leaseMs: 400 });
    const idle = () =>
      sentDuring(async () => {
        const worker = runtime.work({ pollMs: 20 });
        await worker
          .drain()
          .then(() => sleep(300))
          .then(worker.stop);
      });
    const [before, timers] = [await idle(), new Set()];
    const hook = createHook({
      init: (id, type) => type === 'Timeout' && timers.add(id),
      destroy: (id) => timers.delete(id),
    }).enable();
    try {
      for (let n = 0; n < 100; n++) await runtime.start(flows[n % 4], 1);
      await multiply('rdux_processes', 99);
      const after = await idle();
      await sleep(20);
      expect([
        await t.count('rdux_processes', { status: 'waiting' }),
        t.knex.client.pool.numUsed(),
      ]).to.deep.equal([10_000, 0]);
      expect([timers.size < 10, after.map(({ sql }) => sql)]).to.deep.equal([
        true,
        after.map(({ sql }) => sql).filter((sql) => before.some((one) => one.sql === sql)),
      ]);
      await expectCheap(after, 'rdux_processes');
    } finally {
      hook.disable();
    }
  });

  it("reads none of 100,000 older jobs of another worker's name", async () => {
    await t.runtime().enqueue(action('other', () => ok()));
    await multiply('rdux_jobs', 99_999, { run_at: 'n' });
    const runtime = t.runtime();
    for (let n = 0; n < 5; n++) await runtime.enqueue(noop);
    const sent = await sentDuring(async () => {
      const worker = runtime.work();
      await worker.drain().then(worker.stop);
    });
    await eventually(async () => (await t.count('rdux_jobs', { status: 'done' })) === 5);
    await expectCheap(sent, 'rdux_jobs');
  });
});
