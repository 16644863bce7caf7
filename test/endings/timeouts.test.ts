import { expect } from 'chai';
import { defineConsumer, defineEvent, defineProcess, defineReactor, ok } from 'rdux';
import { pgPool } from 'rdux/pg';
import {
  action,
  addItem,
  blockEventLoop,
  ending,
  eventually,
  gate,
  refused,
  sleep,
  times,
} from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const timeoutMs = 150;
const never = () => new Promise(() => undefined);
const pinged = defineEvent({ name: 'pinged' });
const reactor = (call, more) =>
  defineReactor({ name: 'hangs', on: [pinged], maxAttempts: 1, timeoutMs, call, ...more });
const aborted = (signal) => new Promise((told) => signal.addEventListener('abort', told));
const deadJobs = (runtime, count = 1) =>
  eventually(async () => {
    const { items } = await runtime.jobs.find({ status: 'dead' });
    return items.length === count && items;
  });

onEachDatabase('timeoutMs', (t) => {
  const oneConnection = (more) =>
    t.runtime({ knex: t.connect({ pool: { min: 0, max: 1 } }), ...more });
  const endless = () =>
    t.postgres
      ? 'select pg_sleep(600)'
      : 'with recursive n (i) as (select 1 union all select i + 1 from n) select count(*) from n';

  it('rolls a hung action back, tells it, records that, and frees the connection', async () => {
    const runtime = oneConnection();
    let told;
    const hangs = action(
      'hangs',
      async (_payload, { db, perform, signal, note }) => {
        told = signal;
        note({ got: 'this far' });
        await db('items').insert({ name: 'own' });
        await perform(addItem, { name: 'child' });
        await db.transaction((trx) => trx('items').insert({ name: 'nested' }).then(never));
      },
      { timeoutMs },
    );
    const error = await refused(
      runtime.perform(hangs, 1, { idempotencyKey: 'k' }),
      'TIMED_OUT',
      /'hangs'.*150/,
    );
    expect([error.status, told.reason]).to.deep.equal([504, error]);
    await runtime.perform(addItem, { name: 'next' });
    expect([await t.names(), await t.statuses()]).to.deep.equal([
      ['next'],
      ['hangs failed', 'item.add rolled_back', 'item.add ok'],
    ]);
    expect((await t.actions())[0]).to.nested.include({
      'error.code': 'TIMED_OUT',
      'result.got': 'this far',
    });
    await refused(runtime.perform(hangs, 1, { idempotencyKey: 'k' }), 'TIMED_OUT');
    await runtime.close();
  });

  it('leaves alone what ends in time, and what that does afterwards', async () => {
    const later = gate();
    const runtime = t.runtime();
    const quick = action(
      'quick',
      (_payload, { signal }) => {
        sleep(600)
          .then(() => runtime.db('items').insert({ name: String(signal.aborted) }))
          .then(later.open, later.open);
        return ok(1);
      },
      { timeoutMs: 500 },
    );
    expect((await runtime.perform(quick)).val).to.equal(1);
    await later;
    expect([await t.names(), await t.statuses()]).to.deep.equal([['false'], ['quick ok']]);
  });

  for (const kind of ['an action', 'an action with no transaction', 'a reactor']) {
    it(`refuses all that ${kind} still tries to write`, async () => {
      const runtime = t.runtime({ joinKnex: true });
      const tried = gate();
      const late = async (_given, ctx) => {
        await aborted(ctx.signal);
        const insert = (db) => db('items').insert({ name: 'late' });
        const writes = [
          () => insert(ctx.db),
          () => new Promise((done) => queue.open(() => done(insert(ctx.db).then()))),
          () => insert(runtime.db),
          () => insert(t.knex),
          () => runtime.db.transaction(insert),
          () => ctx.perform(addItem, { name: 'late' }),
          () => runtime.perform(addItem, { name: 'late' }),
          () => runtime.enqueue(addItem, { name: 'late' }),
          () => ctx.emit(pinged),
          ...(ctx.note ? [() => ctx.note({ late: true })] : []),
          ...(t.postgres
            ? [() => pgPool(runtime).query(`insert into items (name) values ('late')`)]
            : []),
        ];
        const endings = [];
        for (const write of writes) endings.push(await ending(write()));
        await runtime.outside(() => runtime.db('items').insert({ name: 'on purpose' }));
        tried.open(endings);
        return ok();
      };
      const queue = gate();
      void queue.then((callback) => callback());
      if (kind === 'a reactor') {
        runtime.register(reactor(late));
        await runtime.emit(pinged);
        runtime.work();
        await deadJobs(runtime);
      } else {
        await refused(
          runtime.perform(action('late', late, { timeoutMs, transaction: kind === 'an action' })),
          'TIMED_OUT',
        );
      }
      for (const code of await tried) expect(code).to.be.oneOf(['TIMED_OUT', 'TRANSACTION_ENDED']);
      await sleep(20);
      expect([await t.names(), await t.count('rdux_actions', { status: 'ok' })]).to.deep.equal([
        ['on purpose'],
        0,
      ]);
      expect(await t.dump()).not.to.include('"late\\":true');
    });
  }

  it('does not commit what kept the event loop busy past its time', async () => {
    const blocks = action(
      'blocks',
      ({ name }, { db }) =>
        db('items')
          .insert({ name })
          .then(() => (blockEventLoop(2 * timeoutMs), ok())),
      { timeoutMs },
    );
    await refused(t.runtime().perform(blocks, { name: 'a' }), 'TIMED_OUT');
    expect(await t.names()).to.deep.equal([]);
  });

  // better-sqlite3 runs its statements on the event loop, where nothing can cancel them.
  if (t.target.name !== 'better-sqlite3') {
    for (const transaction of [true, false]) {
      it(`cancels the running statement, and those behind it (transaction: ${transaction})`, async () => {
        const runtime = oneConnection();
        let endings;
        const slow = action(
          'slow',
          (_payload, { db }) => (endings = Promise.all(times(3, () => ending(db.raw(endless()))))),
          { timeoutMs, transaction },
        );
        await refused(runtime.perform(slow), 'TIMED_OUT');
        expect(await endings).not.to.include('done');
        expect((await runtime.perform(addItem, { name: 'a' })).ok).to.equal(true);
        if (t.postgres)
          await eventually(
            async () =>
              (await t.count('pg_stat_activity', {
                query: endless(),
                state: 'active',
                datname: t.knex.raw('current_database()'),
              })) === 0,
          );
      });
    }

    it("ends a child alone, and its parent goes on in the caller's trx", async () => {
      const runtime = t.runtime();
      const child = action(
        'child',
        (_payload, { db }) =>
          db('items')
            .insert({ name: 'child' })
            .then(() => db.raw(endless())),
        { timeoutMs },
      );
      const parent = action('parent', async (_payload, { db, perform }) => {
        await db('items').insert({ name: 'before' });
        const code = await ending(perform(child));
        await db('items').insert({ name: 'after' });
        return ok(code);
      });
      const { val } = await t.knex.transaction((trx) => runtime.perform(parent, 1, { trx }));
      expect([val, await t.names(), await t.statuses()]).to.deep.equal([
        'TIMED_OUT',
        ['before', 'after'],
        ['parent ok', 'child failed'],
      ]);
    });
  }

  it('keeps the key of an action whose child may have called a service', async () => {
    const calls = action('calls', never, { transaction: false });
    const middle = action('middle', (_payload, { perform }) => perform(calls));
    const parent = action('parent', (_payload, { perform }) => perform(middle), { timeoutMs });
    const runtime = t.runtime();
    await refused(runtime.perform(parent, 1, { idempotencyKey: 'k' }), 'TIMED_OUT');
    await refused(runtime.perform(parent, 1, { idempotencyKey: 'k' }), 'IDEMPOTENCY_UNSETTLED');
  });

  it('holds for a down, a step and a sync reactor', async () => {
    const runtime = t.runtime({ register: [reactor(never, { sync: true })] });
    const stubborn = action('stubborn', () => ok(1, { downPayload: {} }), {
      down: never,
      timeoutMs: 400,
    });
    await refused(runtime.revert((await runtime.perform(stubborn)).action.id), 'TIMED_OUT');
    const steps = [
      { action: addItem, payload: () => ({ name: 'a' }) },
      action('hangs', never, { timeoutMs }),
    ];
    await refused(
      runtime.start(defineProcess({ name: 'flow', compensate: true, steps }), 1),
      'TIMED_OUT',
    );
    await refused(runtime.emit(pinged), 'TIMED_OUT');
    const [{ status, error }] = (await runtime.processes.find()).items;
    expect([status, error.code, await t.names(), await t.count('rdux_events')]).to.deep.equal([
      'compensated',
      'TIMED_OUT',
      [],
      0,
    ]);
  });

  it('holds for a schema, for afterSave, and for the sync reactors of an action with no transaction', async () => {
    const alone = action('alone', () => ok(), { timeoutMs, transaction: false });
    const runtime = t.runtime({
      register: [reactor(never, { on: [alone], sync: true, timeoutMs: undefined })],
    });
    const input = { '~standard': { validate: never } };
    await refused(
      runtime.perform(action('checks', ok, { timeoutMs, input })),
      'TIMED_OUT',
      /schema/,
    );
    await refused(runtime.perform(alone), 'TIMED_OUT');
    await runtime.perform(action('saves', () => ok(1, { afterSave: never }), { timeoutMs: 400 }));
    expect([
      await t.statuses(),
      /afterSave of 'saves'.*timeoutMs/.test(t.logs.join()),
    ]).to.deep.equal([['alone failed', 'saves ok'], true]);
  });

  it('holds for the schema of what is stored, enqueued or signalled', async () => {
    const input = { '~standard': { validate: never } };
    const checks = action('checks', ok, { timeoutMs, input });
    const runtime = t.runtime();
    const flow = defineProcess({ name: 'flow', steps: [{ waitFor: checks }] });
    const { id } = (await runtime.start(flow, 1)).process;
    const calls = [
      runtime.store(checks),
      runtime.enqueue(action('untimed', ok, { input }), 1, { timeoutMs }),
      runtime.signal(id, checks),
    ];
    await Promise.all(calls.map((call) => refused(call, 'TIMED_OUT', /schema/)));
    expect(await t.statuses()).to.deep.equal([]);
  });

  it('gives each call after a conflict the whole time', async () => {
    let calls = 0;
    const conflicts = async () => {
      await sleep(300);
      if (++calls < 5) throw Object.assign(new Error('deadlock detected'), { code: '40P01' });
      return ok(calls);
    };
    const slow = action('conflicts', conflicts, { timeoutMs: 1200, conflictRetries: 4 });
    expect((await t.runtime().perform(slow)).val).to.equal(5);
  });

  it('refuses the commit of a transaction that the performer opened itself', async () => {
    const committed = gate();
    const insert = (trx) =>
      trx('items')
        .insert({ name: 'late' })
        .then(() => blockEventLoop(2 * timeoutMs));
    const ways = [
      (db) => db.transaction(insert),
      (db) =>
        db.transaction().then((trx) =>
          insert(trx)
            .then(() => committed.open(ending(trx.commit())))
            .then(never),
        ),
    ];
    for (const way of ways)
      await refused(
        t.runtime().perform(
          action('own', (_payload, { db }) => way(db).then(ok), {
            timeoutMs,
            transaction: false,
          }),
        ),
        'TIMED_OUT',
      );
    expect([await committed, await t.names()]).to.deep.equal(['TIMED_OUT', []]);
  });

  it('frees the slots and connections of five jobs that never return, so that the worker goes on, and closes', async () => {
    const insert = (db, name) => db('items').insert({ name }).then(never);
    const ways = [
      never,
      ({ db }) => db.transaction((trx) => insert(trx, 'callback')),
      ({ db }) => db.transaction().then((trx) => insert(trx, 'by hand')),
      ({ perform }) => perform(action('child', (_payload, { db }) => insert(db, 'child'))),
      () => knex.transaction((trx) => insert(trx, 'own instance')),
    ];
    const knex = t.connect();
    const runtime = t.runtime({ knex, register: [reactor(({ data }, ctx) => ways[data](ctx))] });
    for (const data of ways.keys()) await runtime.emit(pinged, { data });
    await runtime.enqueue(addItem, { name: 'behind them' });
    await runtime.work().drain();
    expect((await deadJobs(runtime, 5)).map(({ error }) => error.code)).to.deep.equal(
      times(5, () => 'TIMED_OUT'),
    );
    await runtime.close();
    expect(await t.names()).to.deep.equal(['behind them']);
  });

  it("takes enqueue's in place of the action's own, for every attempt", async () => {
    const runtime = t.runtime();
    await runtime.enqueue(action('hangs', never, { timeoutMs: 3_600_000 }), 1, {
      timeoutMs,
      maxAttempts: 2,
    });
    runtime.work({ pollMs: 20 });
    expect((await deadJobs(runtime))[0].error.code).to.equal('TIMED_OUT');
    expect((await t.actions()).map(({ error }) => error.code)).to.deep.equal([
      'TIMED_OUT',
      'TIMED_OUT',
    ]);
  });

  it("tries a consumer's event again", async () => {
    const [seen, reasons] = [[], []];
    const call = ({ data }, { attempt, signal }) =>
      attempt === 1 && data === 1
        ? aborted(signal)
            .then(() => reasons.push(signal.reason.code))
            .then(never)
        : seen.push(data);
    const runtime = t.runtime({
      register: [defineConsumer({ name: 'c', on: [pinged], timeoutMs, call })],
    });
    for (const data of [1, 2]) await runtime.emit(pinged, { data });
    await runtime.work().drain();
    expect([seen, reasons]).to.deep.equal([[1, 2], ['TIMED_OUT']]);
  });

  it('warns once of each piece of work that has none, and has run for ten leases', async () => {
    const release = gate();
    const waits = action('waits', () => release.then(() => ok()), { transaction: false });
    const parent = action('parent', (_payload, { perform }) => perform(waits), {
      transaction: false,
    });
    const register = [
      reactor((_event, { perform }) => perform(waits), { timeoutMs: undefined }),
      reactor(() => release, { name: 'limited', timeoutMs: 3_600_000 }),
      defineConsumer({ name: 'reads', on: [pinged], call: () => release }),
    ];
    const runtime = t.runtime({ leaseMs: 200, register });
    await runtime.emit(pinged);
    await runtime.enqueue(parent);
    const started = runtime.start(defineProcess({ name: 'flow', steps: [() => release] }), 1);
    runtime.work();
    const warnings = () => t.logs.filter((line) => line.includes('`timeoutMs` sets a limit'));
    await eventually(() => warnings().length >= 4)
      .then(() => sleep(300))
      .finally(release.open);
    await started;
    expect(warnings().map((line) => /'(\w+)'/.exec(line)[1])).to.have.members([
      'hangs',
      'reads',
      'parent',
      'flow',
    ]);
  });

  it('is checked where it is given', async () => {
    for (const bad of [0, -1, '5s', NaN, 2 ** 31]) {
      await refused(() => action('a', ok, { timeoutMs: bad }), 'INVALID_DEFINITION', /`timeoutMs`/);
      await refused(() => reactor(ok, { timeoutMs: bad }), 'INVALID_DEFINITION', /`timeoutMs`/);
      await refused(
        t.runtime().enqueue(addItem, {}, { timeoutMs: bad }),
        'INVALID_ARGUMENT',
        /`timeoutMs`/,
      );
    }
  });

  it('warns once of a setting that is misspelt or out of place, and not of other members', async () => {
    const runtime = t.runtime();
    const misspelt = action('a', ok, { timeoutMS: 5, description: 'Its own.', label() {} });
    for (let n = 0; n < 2; n++) await runtime.perform(misspelt);
    runtime.register(
      action('b', ok, { timeout: 5, transacton: false, maxAttempts: 3 }),
      defineConsumer({ name: 'c', on: [pinged], call: ok, concurency: 2 }),
      defineProcess({
        name: 'd',
        steps: [
          { action: addItem, maxAttemps: 2 },
          { action: addItem, timeoutMs: 1 },
        ],
      }),
    );
    expect(t.logs[0]).to.match(/In 'a', `timeoutMS` .* Did you mean `timeoutMs`/);
    expect(t.logs.map((line) => /`(\w+)`/.exec(line)[1])).to.deep.equal([
      'timeoutMS',
      'timeout',
      'transacton',
      'maxAttempts',
      'concurency',
      'maxAttemps',
      'timeoutMs',
    ]);
  });
});

onPostgres('timeoutMs on PostgreSQL', (t) => {
  it('ends a wait for a lock', async () => {
    await t.knex('items').insert({ name: 'a' });
    const holder = await t.knex.transaction();
    await holder('items').update({ value: 1 });
    const updates = action(
      'updates',
      (_payload, { db }) => db('items').update({ value: 2 }).then(ok),
      { timeoutMs },
    );
    await refused(t.runtime().perform(updates), 'TIMED_OUT').finally(() => holder.commit());
    expect(await t.knex('items').pluck('value')).to.deep.equal([1]);
  });

  it("takes back a reactor's pg client, with its open transaction", async () => {
    const call = async () => {
      const client = await pgPool(runtime).connect();
      await client.query('begin');
      await client.query(`insert into items (name) values ('a')`);
      await client.query('select pg_sleep(600)').catch(never);
    };
    const runtime = t.runtime({
      knex: t.connect({ pool: { min: 0, max: 1 } }),
      register: [reactor(call)],
    });
    await runtime.emit(pinged);
    runtime.work();
    await deadJobs(runtime);
    await runtime.perform(addItem, { name: 'a' });
    expect(await t.names()).to.deep.equal(['a']);
  });

  for (const transaction of [true, false]) {
    it(`ends a stream, and gives its connection back without harm to the next user (transaction: ${transaction})`, async () => {
      const knex = t.connect({ pool: { min: 0, max: 1 } });
      const runtime = t.runtime({ knex });
      let reading;
      const read = async (stream) => {
        for await (const row of stream) await sleep(5, row);
      };
      const streams = action(
        'streams',
        (text, { db }) => (reading = ending(read(db.raw(text).stream()))),
        { timeoutMs, transaction },
      );
      for (const text of ['select generate_series(1, 20000000)', 'select pg_sleep(600)']) {
        await refused(runtime.perform(streams, text), 'TIMED_OUT');
        expect(await reading).to.equal('TIMED_OUT');
        await knex.raw('select pg_sleep(0.2)');
      }
      expect([await t.statuses(), t.logs]).to.deep.equal([
        ['streams failed', 'streams failed'],
        [],
      ]);
    });
  }

  it('drops the connection of a statement that will not be cancelled', async () => {
    const stubborn = `do $$ begin for n in 1..40 loop begin perform pg_sleep(0.1); exception when query_canceled then perform pg_sleep(0); end; end loop; perform pg_sleep(0); end $$`;
    const stuck = action(
      'stuck',
      (_payload, { db }) =>
        db('items')
          .insert({ name: 'a' })
          .then(() => db.raw(stubborn))
          .then(ok),
      { timeoutMs },
    );
    await refused(t.runtime().perform(stuck), 'TIMED_OUT');
    expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['stuck failed']]);
  });
});
