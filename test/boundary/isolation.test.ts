import { expect } from 'chai';
import { defineAction, defineEvent, defineProcess, fail, ok } from 'rdux';
import { countMany, createAccounts } from '../entities/shared';
import { action, addItem, ending, gate, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';

const levelIn = async (db) =>
  (await db.raw('show transaction_isolation')).rows[0].transaction_isolation;
const conflict = (db, code) =>
  db.raw(`do $$ begin raise exception using errcode = '${code}'; end $$`);
const meta = { stream: 's' };

onEachDatabase('isolation', (t) => {
  it('refuses settings that can not hold', async () => {
    const call = () => ok();
    for (const [more, message] of [
      [{ isolation: 'snapshot' }, /`isolation` must be one of/],
      [{ conflictRetries: -1 }, /whole number/],
      [{ conflictRetries: '3' }, /whole number/],
      [{ isolation: 'serializable', transaction: false }, /need a transaction/],
      [{ conflictRetries: 1, transaction: false }, /need a transaction/],
    ])
      await refused(
        () => defineAction({ name: 'a', call, ...more }),
        'INVALID_DEFINITION',
        message,
      );
  });

  it('warns once that a savepoint has no level of its own', async () => {
    const asks = action('asks', (_p, { db }) =>
      db.transaction((trx) => trx('items'), { isolationLevel: 'serializable' }).then(ok),
    );
    const runtime = t.runtime();
    await runtime.perform(asks).then(() => runtime.perform(asks));
    expect(t.logs).to.have.length(1);
    expect(t.logs[0]).to.match(/^warn: .*'serializable'.*`isolation`/);
  });

  it('loses no update among serializable actions that retry, each under one record', async () => {
    await t.knex('items').insert({ name: 'counter', value: 0 });
    const bump = action(
      'bump',
      async (_payload, { db }) => {
        const { value } = await db('items').first();
        return ok(await db('items').update({ value: value + 1 }));
      },
      { isolation: 'serializable', conflictRetries: 50 },
    );
    const runtime = t.runtime();
    await Promise.all(times(12, () => runtime.perform(bump)));
    expect([await t.knex('items').pluck('value'), await t.statuses()]).to.deep.equal([
      [12],
      times(12, () => 'bump ok'),
    ]);
  });
});

onPostgres('isolation and conflicts', (t) => {
  it("gives the performer, and its `down`, the definition's level", async () => {
    const runtime = t.runtime();
    for (const isolation of ['read committed', 'repeatable read', 'serializable']) {
      for (const options of [{}, { meta }]) {
        const reports = action(
          `${isolation} ${options.meta?.stream}`,
          async (_p, { db }) => ok(await levelIn(db), { downPayload: {} }),
          { isolation, down: async (_p, { db }) => ok(await levelIn(db)) },
        );
        const { val, action: record } = await runtime.perform(reports, 1, options);
        expect([val, (await runtime.revert(record.id)).val]).to.deep.equal([isolation, isolation]);
      }
    }
    expect(
      await t.knex('pg_locks').where({
        locktype: 'advisory',
        database: t.knex('pg_database').whereRaw('datname = current_database()').select('oid'),
      }),
    ).to.deep.equal([]);
  });

  it('refuses a child that needs more than the transaction around it has', async () => {
    const runtime = t.runtime();
    const child = action('child', () => ok(), { isolation: 'repeatable read' });
    const parent = (isolation) =>
      action(isolation, (_p, { perform }) => perform(child), { isolation });
    await refused(
      runtime.perform(parent('read committed')),
      'ISOLATION_TOO_WEAK',
      /'child' needs repeatable read/,
    );
    await refused(
      t.knex.transaction((trx) => runtime.perform(child, 1, { trx }), {
        isolationLevel: 'read committed',
      }),
      'ISOLATION_TOO_WEAK',
    );
    expect((await runtime.perform(parent('serializable'))).ok).to.equal(true);
  });

  it('takes a level for the `down` of an action with no transaction', async () => {
    const runtime = t.runtime();
    const child = { ...addItem, isolation: 'serializable' };
    const call = (_p, { perform }) =>
      perform(child, { name: 'a' }).then(() => ok(1, { downPayload: {} }));
    const parent = action('parent', call, {
      transaction: false,
      isolation: 'serializable',
      down: (_p, { revertNested }) => revertNested(),
    });
    await runtime.revert((await runtime.perform(parent)).action.id);
    expect(await t.names()).to.deep.equal([]);
  });

  it('starts each repeat afresh, but for its notes', async () => {
    const runtime = t.runtime();
    let [calls, late] = [0];
    const [saved, second] = [[], gate()];
    const child = action('child', () => ok(1, { afterSave: () => saved.push(1) }));
    const retried = action(
      'retried',
      async (_payload, ctx) => {
        const n = ++calls;
        await ctx.db('items').insert({ name: `call ${n}` });
        await ctx.perform(child);
        await ctx.note({ [`note${n}`]: true });
        ctx.track('item', { after: { id: n } });
        ctx.meta[`meta${n}`] = true;
        if (n === 1) late = ending(second.then(() => runtime.db('items').insert({ name: 'late' })));
        if (n === 1) await conflict(ctx.db, '40P01');
        if (n === 2) await (second.open(), late).then(() => ending(conflict(ctx.db, '40001')));
        return ok();
      },
      { conflictRetries: 2 },
    );
    const { action: record } = await runtime.perform(retried);
    expect([await t.names(), await t.statuses(), saved, await late]).to.deep.equal([
      ['call 3'],
      ['retried ok', 'child ok'],
      [1],
      'TRANSACTION_ENDED',
    ]);
    expect([record.meta, record.result.relations]).to.deep.equal([
      { meta3: true },
      { 'item#3': 3 },
    ]);
    expect(record.result).to.include.keys('note1', 'note3');
  });

  it('gives up after its retries, by default at once, and repeats nothing else', async () => {
    const runtime = t.runtime();
    const outside = action('outside', (finish) => (finish ? fail() : ok()), { transaction: false });
    for (const [conflictRetries, call, expected] of [
      [undefined, ({ db }) => conflict(db, '40001'), 1],
      [2, ({ db }) => conflict(db, '40001'), 3],
      [2, ({ db }) => conflict(db, '23505'), 1],
      [2, ({ db, perform }) => perform(outside, 'fail').then(() => conflict(db, '40001')), 1],
      [2, ({ db, perform }) => perform(outside).then(() => conflict(db, '40001')), 1],
    ]) {
      let calls = 0;
      const name = `a${Math.random()}`;
      await thrownBy(
        runtime.perform(action(name, (_p, ctx) => (calls++, call(ctx)), { conflictRetries })),
      );
      expect([calls, (await t.actions({ name })).map(({ status }) => status)]).to.deep.equal([
        expected,
        ['failed'],
      ]);
    }
  });

  it('gets both sides of a real deadlock through', async () => {
    await t.knex('items').insert([
      { name: 'a', value: 0 },
      { name: 'b', value: 0 },
    ]);
    const holding = { a: gate(), b: gate() };
    const crosses = action(
      'crosses',
      async ([first, second], { db }) => {
        await db('items').where({ name: first }).increment('value');
        await (holding[first].open(), holding[second]);
        return ok(await db('items').where({ name: second }).increment('value'));
      },
      { conflictRetries: 1 },
    );
    const runtime = t.runtime();
    await Promise.all(['ab', 'ba'].map((order) => runtime.perform(crosses, [...order])));
    expect(await t.knex('items').pluck('value')).to.deep.equal([2, 2]);
  });

  for (const level of ['repeatable read', 'serializable']) {
    // PgBouncer passes no settings on, so there the definitions ask for the level.
    const isolation = throughPgBouncer ? level : undefined;
    const connect = () =>
      t.connect(
        throughPgBouncer ? {} : { connection: t.urlWith({ default_transaction_isolation: level }) },
      );
    const add = { ...addItem, isolation };

    describe(`where the database defaults to ${level}`, () => {
      it('keeps that for the performer', async () => {
        const reports = action('reports', async (_p, { db }) => ok(await levelIn(db)), {
          isolation,
        });
        expect((await t.runtime({ knex: connect() }).perform(reports, 1, { meta })).val).to.equal(
          level,
        );
      });

      it('lets no revert pass an action that it waited for', async () => {
        const runtime = t.runtime({ knex: connect() });
        const { action: older } = await runtime.perform(add, { name: 'a' }, { meta });
        const [reached, release] = [gate(), gate()];
        const newer = runtime.perform(
          action('newer', () => (reached.open(), release.then(() => ok()))),
          1,
          { meta },
        );
        await reached;
        const reverting = refused(runtime.revert(older.id), 'NEWER_ACTIONS');
        await sleep(150);
        release.open();
        await Promise.all([newer, reverting]);
        expect(await t.names()).to.deep.equal(['a']);
      });

      it('lets no revert inside an older snapshot pass a newer action, on a full pool', async () => {
        const [inner, other] = [
          t.runtime({ knex: t.connect({ pool: { min: 0, max: 1 } }), register: [addItem] }),
          t.runtime(),
        ];
        for (const options of [{ meta }, {}]) {
          const { action: older } = await other.perform(
            addItem,
            { name: `a${options.meta?.stream}` },
            options,
          );
          const undoes = action(
            `undoes ${options.meta?.stream}`,
            async (_payload, { db }) => {
              await db('items');
              await other.outside(() =>
                other.perform(
                  action(`newer${Math.random()}`, () => ok()),
                  1,
                  options,
                ),
              );
              return inner.revert(older.id);
            },
            { isolation: level },
          );
          await refused(inner.perform(undoes), 'NEWER_ACTIONS');
        }
        const ids = [];
        for (const name of 'xy')
          ids.unshift((await other.perform(addItem, { name }, { meta })).action.id);
        await inner.perform(
          action('undoes both', () => inner.revert(ids[0]).then(() => inner.revert(ids[1])), {
            isolation: level,
          }),
        );
        expect(await t.count('items')).to.equal(2);
      });

      it('shows an action the revert that it waited for', async () => {
        const runtime = t.runtime({ knex: connect() });
        const [reached, release] = [gate(), gate()];
        const slowToUndo = {
          ...add,
          down: (payload, ctx) => (reached.open(), release.then(() => addItem.down(payload, ctx))),
        };
        const { action: older } = await runtime.perform(slowToUndo, { name: 'a' }, { meta });
        const reverting = runtime.revert(older.id);
        await reached;
        const reading = runtime.perform(
          action('reads', async (_p, { db }) => fail(await db('items')), { isolation }),
          1,
          { meta },
        );
        await sleep(150);
        release.open();
        expect([(await reverting).ok, (await reading).val]).to.deep.equal([true, []]);
      });

      it('gives the losers of a race their own refusals', async () => {
        const runtime = t.runtime({ knex: connect() });
        const race = async (call) => [
          ...new Set(await Promise.all(times(8, () => ending(call())))),
        ];
        const { action: done } = await runtime.perform(
          { ...add, down: () => sleep(50) },
          { name: 'a' },
        );
        expect(await race(() => runtime.revert(done.id))).to.have.members([
          'done',
          'ALREADY_REVERTED',
        ]);
        const { id } = await runtime.store(action('stored', () => sleep(50).then(() => ok())));
        expect(await race(() => runtime.run(id))).to.have.members(['done', 'ALREADY_PERFORMED']);
        const keyed = action('keyed', () => sleep(300).then(() => ok()));
        expect(
          await race(() => runtime.perform(keyed, 1, { idempotencyKey: 'k' })),
        ).to.have.members(['done', 'IDEMPOTENCY_IN_FLIGHT']);
      });

      it('makes no conflict of its own among actions, steps, events and jobs', async () => {
        await createAccounts(t.knex);
        const runtime = t.runtime({ knex: connect() });
        const adds = action(
          'adds',
          async (_p, { db }) => ok(await db('items').insert({ value: 1 })),
          { isolation },
        );
        const flow = defineProcess({ name: 'flow', steps: [adds, adds] });
        const once = defineEvent({ name: 'once' });
        const worker = runtime.work({ pollMs: 20 });
        await Promise.all([
          ...times(60, () => runtime.perform(adds, 1, { meta })),
          ...times(10, () => runtime.start(flow)),
          ...times(20, () => runtime.enqueue(adds)),
          ...times(8, () => runtime.emit(once, { idempotencyKey: 'k' })),
          countMany(runtime, 1, 15),
        ]);
        await worker.drain();
        const undoable = action('undoable', () => ok(1, { downPayload: {} }), {
          isolation,
          down() {},
        });
        const doAndUndo = async (stream) =>
          runtime.revert((await runtime.perform(undoable, 1, { meta: { stream } })).action.id);
        await Promise.all(times(30, doAndUndo));
        expect([await t.count('items'), await t.count('rdux_events'), t.logs]).to.deep.equal([
          100,
          16,
          [],
        ]);
      });

      for (const [what, happen] of Object.entries({
        interrupted: (rows) => rows.update({ status: 'interrupted' }),
        pruned: (rows) => rows.delete(),
      })) {
        it(`commits nothing of an action that was ${what} meanwhile, and does not repeat it`, async () => {
          const runtime = t.runtime({ knex: connect() });
          let calls = 0;
          const dies = action(
            'dies',
            async (_payload, { db }) => {
              await db('items').insert({ name: `call ${++calls}` });
              return ok(await runtime.outside(() => happen(t.knex('rdux_actions'))));
            },
            { isolation, conflictRetries: 3 },
          );
          await refused(runtime.perform(dies), 'LEASE_LOST');
          expect([
            calls,
            await t.names(),
            await t.count('rdux_actions', { status: 'running' }),
          ]).to.deep.equal([1, [], 0]);
        });
      }
    });
  }
});
