import { expect } from 'chai';
import { defineQuery, fail, ok } from 'rdux';
import * as v from 'valibot';
import { z } from 'zod';
import {
  action,
  addItem,
  boom,
  eventually,
  gate,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const writing = (finish, more) =>
  action(
    'write',
    async (_payload, ctx) => {
      await ctx.db('items').insert({ name: 'written' });
      return finish(ctx);
    },
    more,
  );

onEachDatabase('the life of an action', (t) => {
  for (const writeAhead of [true, false]) {
    describe(`with writeAhead: ${writeAhead}`, () => {
      it('commits the writes with an ok record', async () => {
        const runtime = t.runtime();
        const succeeds = writing(() => ok('val', { result: { n: 1 }, downPayload: { id: 2 } }), {
          writeAhead,
        });
        const outcome = await runtime.perform(succeeds, { a: 1 }, { meta: { actorId: 7 } });
        expect(outcome).to.include({ ok: true, val: 'val' });
        const { id, createdAt, finishedAt, ...rest } = await runtime.actions.get(outcome.action.id);
        expect(rest).to.deep.equal({
          name: 'write',
          status: 'ok',
          payload: { a: 1 },
          payloadSanitized: false,
          result: { n: 1 },
          error: null,
          meta: { actorId: '7' },
          downPayload: { id: 2 },
          revertedAt: null,
          parentId: null,
          processId: null,
          originId: null,
        });
        expect(id).to.match(/^[\da-f]{8}-[\da-f]{4}-7/);
        expect(finishedAt).to.be.at.least(createdAt);
        expect(outcome.action).to.deep.equal({ id, createdAt, finishedAt, ...rest });
        expect(await t.names()).to.deep.equal(['written']);
      });

      it('rolls back and removes the record on fail', async () => {
        const outcome = await t.runtime().perform(writing(() => fail('no'), { writeAhead }));
        expect(outcome).to.deep.equal({ ok: false, val: 'no', action: null });
        expect([await t.names(), await t.actions()]).to.deep.equal([[], []]);
      });

      it('rolls back and keeps the record on fail with save', async () => {
        const declines = writing(() => fail('no', { save: true, result: { why: 'limit' } }), {
          writeAhead,
        });
        const { action: record } = await t.runtime().perform(declines);
        expect(record).to.deep.include({ status: 'failed', result: { why: 'limit' }, error: null });
        expect([await t.names(), await t.actions()]).to.deep.equal([[], [record]]);
      });

      it('rolls back, keeps the error and notes, and throws the very same error', async () => {
        const error = Object.assign(new TypeError('bad'), { code: 'E_BAD' });
        const throws = writing(
          (ctx) => {
            ctx.note({ step: 1 });
            ctx.note({ ref: 'r' });
            throw error;
          },
          { writeAhead },
        );
        expect(await thrownBy(t.runtime().perform(throws))).to.equal(error);
        const [record] = await t.actions();
        expect(record).to.deep.include({
          status: 'failed',
          result: { step: 1, ref: 'r' },
          error: { name: 'TypeError', message: 'bad', code: 'E_BAD' },
        });
        expect(await t.names()).to.deep.equal([]);
      });

      it('rolls back a performer that returns no result', async () => {
        await refused(
          t.runtime().perform(writing(() => ({ ok: true }), { writeAhead })),
          'INVALID_RESULT',
          /'write'/,
        );
        expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['write failed']]);
      });
    });
  }

  it('leaves a running record, and no change, when its process dies', async () => {
    const child = await t.child(require.resolve('../undo/shared'), { leaseMs: 200 });
    await child.dieIn('perform', '@dies', { name: 'lost' });
    expect([await t.names(), await t.statuses()]).to.deep.equal([[], ['dies running']]);
    const runtime = t.runtime();
    await eventually(async () => (await runtime.recover()).interrupted === 1);
    expect(await t.statuses()).to.deep.equal(['dies interrupted']);
  });

  it('has committed the record before the performer is called, unless writeAhead is off', async () => {
    const elsewhere = t.runtime({ knex: t.connect() });
    const peek = async (_payload, ctx) => ok((await elsewhere.actions.get(ctx.action.id))?.status);
    expect((await t.runtime().perform(action('ahead', peek))).val).to.equal('running');
    expect((await t.runtime().perform(action('late', peek, { writeAhead: false }))).val).to.equal(
      undefined,
    );
  });

  it('shares the first commit among concurrent actions, and a bad row fails only itself', async () => {
    const runtime = t.runtime();
    await t.knex.raw(`create unique index one_bad on rdux_actions (name) where name = 'bad'`);
    const bad = action('bad', () => ok());
    await runtime.perform(bad);
    const inserts = [];
    t.knex.on(
      'query',
      ({ sql }) => sql.startsWith('insert into rdux_actions') && inserts.push(sql),
    );
    await Promise.all(times(20, (n) => runtime.perform(addItem, { name: `a${n}` })));
    expect(inserts.length).to.be.within(1, 3);

    const mixed = await Promise.allSettled(
      times(9, (n) => runtime.perform(n === 4 ? bad : addItem, { name: `b${n}` })),
    );
    expect(mixed.map(({ status }) => status === 'rejected')).to.deep.equal(
      times(9, (n) => n === 4),
    );
    expect(await t.count('items')).to.equal(28);
  });

  it('gives the performer the validated payload, and stores the input as given', async () => {
    const input = z.object({ n: z.string().transform(Number), user_id: z.number() });
    const user = { id: 5 };
    const echo = action('echo', (payload, { records, opts }) => ok({ payload, records, opts }), {
      input,
    });
    const { val, action: record } = await t
      .runtime()
      .perform(echo, Object.freeze({ n: '3', user_id: 666, extra: true }), {
        records: { user },
        opts: { unstored: 1 },
      });
    expect(val).to.deep.equal({
      payload: { n: 3, user_id: 5 },
      records: { user },
      opts: { unstored: 1 },
    });
    expect(record.payload).to.deep.equal({ n: '3', user_id: 5, extra: true });
    expect(await t.dump()).not.to.include('unstored');
  });

  it("never lets a client's id stand in for a record that is missing", async () => {
    const { val } = await t
      .runtime()
      .perform(action('echo', ok), { user_id: 666 }, { records: { user: undefined } });
    expect(val).to.deep.equal({ user_id: null });
  });

  it('answers invalid input with errors by field, for any Standard Schema', async () => {
    const schemas = [
      z.object({ task: z.object({ title: z.string('bad') }) }, 'bad'),
      v.object({ task: v.object({ title: v.string('bad') }) }, 'bad'),
    ];
    for (const input of schemas) {
      const runtime = t.runtime();
      const never = action('never', () => boom(), { input });
      expect(await runtime.perform(never, { task: { title: 1 } })).to.deep.equal({
        ok: false,
        val: { errors: { 'task.title': ['bad'] } },
        action: null,
      });
      expect((await runtime.perform(never, undefined)).val).to.deep.equal({
        errors: { base: ['bad'] },
      });
    }
    expect(await t.actions()).to.deep.equal([]);
  });

  it('keeps every failure with saveFailures, and no secret that a schema quotes', async () => {
    const runtime = t.runtime({ saveFailures: true, filter: ['user.code'] });
    await runtime.perform(action('declines', () => fail()));
    const input = v.object({
      user: v.pipe(
        v.any(),
        v.check(
          () => false,
          ({ input }) => `no ${input.code}`,
        ),
      ),
    });
    await runtime.perform(
      action('invalid', () => boom(), { input }),
      { user: { code: 'hunter2' } },
    );
    expect(await t.statuses()).to.deep.equal(['declines failed', 'invalid failed']);
    expect((await t.actions())[1].result).to.deep.equal({ errors: { user: ['no [FILTERED]'] } });
  });

  it('runs afterSave once the record has committed, and only logs its error', async () => {
    const elsewhere = t.runtime({ knex: t.connect() });
    const seen = [];
    const afterSave = async ({ id }) => {
      seen.push((await elsewhere.actions.get(id)).status);
      boom('hook saw hunter2');
    };
    const runtime = t.runtime();
    expect(
      (
        await runtime.perform(
          action('a', () => ok(1, { afterSave })),
          { password: 'hunter2' },
        )
      ).ok,
    ).to.equal(true);
    await runtime.perform(action('b', () => fail(1, { afterSave, save: true })));
    await runtime.perform(action('c', () => fail(1, { afterSave })));
    expect(seen).to.deep.equal(['ok', 'failed']);
    expect(t.logs[0]).to.match(/^error: .*afterSave of 'a'.*hook saw \[FILTERED\]/);
  });

  it('stores changes to ctx.meta, and leaves the options as they were', async () => {
    const meta = Object.freeze({ a: 1 });
    const signsIn = action('sign.in', (_payload, ctx) => ((ctx.meta.actorId = 9), ok()));
    await t.runtime().perform(signsIn, null, { meta });
    expect((await t.actions({ actorId: 9 })).map((record) => record.meta)).to.deep.equal([
      { a: 1, actorId: '9' },
    ]);
  });

  it('takes plain objects, classes, `up`, the object form and dispatch', async () => {
    const runtime = t.runtime();
    class Doubles {
      static factor = 2;
      static up(n) {
        return ok(n * this.factor);
      }
    }
    expect((await runtime.perform(Doubles, 2)).val).to.equal(4);
    expect((await runtime.dispatch({ name: 'plain', call: ok }, 1)).val).to.equal(1);
    const { action: record } = await runtime.perform({
      action: Doubles,
      payload: 3,
      meta: { a: 1 },
    });
    expect(record).to.deep.include({ name: 'Doubles', payload: 3, meta: { a: 1 } });
    expect(
      await runtime.perform({ query: { name: 'q', call: (n) => ok(n) }, payload: 1 }),
    ).to.deep.equal({ ok: true, val: 1, action: null });
  });

  it('refuses what is not a performer, and two definitions under one name', async () => {
    const runtime = t.runtime();
    await refused(runtime.perform(undefined), 'INVALID_DEFINITION', /check the import/);
    await refused(runtime.perform({ call: ok }), 'INVALID_DEFINITION', /name/);
    await refused(runtime.perform(addItem, {}, { meta: 'x' }), 'INVALID_ARGUMENT', /meta/);
    await runtime.perform(action('twin', () => ok()));
    await refused(runtime.perform(action('twin', () => boom())), 'DUPLICATE_NAME', /'twin'/);
  });

  it('refuses misspelt options and settings, and an action passed as a query', async () => {
    const runtime = t.runtime();
    await refused(
      runtime.perform(addItem, {}, { record: {} }),
      'INVALID_ARGUMENT',
      /no option `record`/,
    );
    await refused(runtime.enqueue(addItem, {}, { delay: 5 }), 'INVALID_ARGUMENT', /delayMs/);
    await refused(
      runtime.perform({ query: addItem, payload: {} }),
      'INVALID_ARGUMENT',
      /is an action/,
    );
    for (const key of ['filters', 'inputs', 'transactional', 'write_ahead', 'keepSecret']) {
      await refused(
        () => action('a', ok, { [key]: [] }),
        'INVALID_DEFINITION',
        new RegExp(`\`${key}\` should be`),
      );
    }
    expect([action('a', ok, { description: 'own' }).description, await t.actions()]).to.deep.equal([
      'own',
      [],
    ]);
  });

  it('lets running actions finish before it closes its own pool', async () => {
    const runtime = t.runtime({ knex: t.config });
    const reached = gate();
    const running = runtime.perform(
      action('slow', () => (reached.open(), sleep(50).then(() => ok())), { transaction: false }),
    );
    await reached.then(runtime.close);
    expect((await running).ok).to.equal(true);
  });

  it('runs a query with no statement of its own', async () => {
    const statements = [];
    t.knex.on('query', ({ sql }) => statements.push(sql));
    const query = defineQuery({
      name: 'items',
      input: z.object({ n: z.number() }),
      call: async ({ n }, { db, meta }) => ok([n, meta, await db('items')]),
    });
    const runtime = t.runtime();
    expect((await runtime.perform(query, { n: 1 }, { meta: { a: 1 } })).val).to.deep.equal([
      1,
      { a: 1 },
      [],
    ]);
    expect((await runtime.perform(query, {})).val.errors).to.have.keys('n');
    expect(statements).to.have.length(1);
  });

  describe('with transaction: false', () => {
    const transaction = false;

    it('lets writes stand after a throw, and keeps a fail that wrote', async () => {
      await thrownBy(t.runtime().perform(writing(() => boom(), { transaction })));
      expect(await t.names()).to.deep.equal(['written']);
      await t.knex('items').delete();
      await t.runtime().perform(writing(() => fail(), { transaction }));
      await t
        .runtime()
        .perform(action('reads', async (_p, { db }) => fail(await db('items')), { transaction }));
      expect(await t.statuses()).to.deep.equal(['write failed', 'write failed']);
    });

    it('holds no connection while the performer waits', async () => {
      const [reached, release] = [gate(), gate()];
      const waits = action('waits', () => (reached.open(), release.then(() => ok())), {
        transaction,
      });
      const running = t.runtime().perform(waits);
      await reached;
      expect(t.knex.client.pool.numUsed()).to.equal(0);
      release.open();
      await running;
    });

    it('has an awaited note survive a crash', async () => {
      const child = await t.child(require.resolve('../undo/shared'));
      await child.dieIn('perform', '@notesThenDies');
      expect((await t.actions())[0]).to.deep.include({
        status: 'running',
        result: { card: 'saved' },
      });
    });
  });

  describe('in dev mode', () => {
    const saved = { ...process.env };
    afterEach(() => (process.env = { ...saved }));

    it('leaves no record of a throw', async () => {
      process.env.RDUX_DEV = '1';
      expect((await thrownBy(t.runtime().perform(writing(() => boom())))).message).to.equal('boom');
      expect(await t.actions()).to.deep.equal([]);
    });

    it('is ignored in production, with a warning', async () => {
      process.env.NODE_ENV = 'production';
      await thrownBy(t.runtime({ dev: true }).perform(writing(() => boom())));
      expect(await t.statuses()).to.deep.equal(['write failed']);
      expect(t.logs).to.deep.equal(['warn: rdux: Dev mode is ignored in production.']);
    });
  });
});
