import { expect } from 'chai';
import { KnexPool } from 'knex';
import pg from 'pg';
import { defineProcess, defineReactor, fail, ok } from 'rdux';
import { captureTables, uncaptureTables } from 'rdux/migrations';
import { pgPool } from 'rdux/pg';
import { runJobs } from 'rdux/testing';
import * as changesMigration from '../../migrations/20261220000009_rdux_changes';
import { announceCaptures } from '../../src/capture/setup/news';
import { accounts, changed, createAccounts, definitions, opened } from '../entities/shared';
import { ON_KNEX, ON_PG } from '../libraries/layers';
import {
  action,
  boom,
  eventually,
  gate,
  refused,
  sleep,
  thrownBy,
  times,
} from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const down = () => undefined;
const loose = { transaction: false, down };
const add = (db, name) => db('items').insert({ name });

/** An action that succeeds once `work` has. */
const doing = (name, work, more) =>
  action(name, async (_payload, ctx) => (await work(ctx), ok(null, { downPayload: {} })), more);

const adding = (name, more) => doing(name, ({ db }) => add(db, name), more);

function capturing(t, options = {}) {
  beforeEach(async () => {
    await t.knex.schema.createTable('notes', (table) => [table.increments(), table.text('text')]);
    await captureTables(t.knex, { items: options });
  });
}

function readers(t) {
  return {
    /** For each item that was added, the name of the action that its change belongs to. */
    async authors() {
      const names = new Map((await t.actions()).map(({ id, name }) => [id, name]));
      const { items } = await t.runtime().changes.find({ table: 'items', limit: 1000 });
      const inserts = items.filter(({ type }) => type === 'insert');
      expect(inserts).to.have.length(await t.count('items'));
      return Object.fromEntries(
        inserts.map(({ after, actionId }) => [after.name, names.get(actionId) ?? actionId]),
      );
    },
    async markOf(name) {
      const { capture } = await t.knex('rdux_actions').where({ name }).first('capture');
      return typeof capture === 'string' ? JSON.parse(capture) : capture;
    },
  };
}

onEachDatabase('whose a captured change is', (t) => {
  capturing(t);
  const { authors, markOf } = readers(t);

  it("is the innermost action's, however the children before it ended", async () => {
    const writingThen = (name, end) => action(name, (_, { db }) => add(db, name).then(end));
    const middle = doing('middle', async ({ db, perform }) => {
      await perform(adding('inner'));
      await add(db, 'middle');
    });
    await t.runtime().perform(
      doing('parent', async ({ db, perform }) => {
        await perform(middle);
        await add(db, 'after ok');
        await perform(writingThen('failing', () => fail()));
        await add(db, 'after fail');
        await thrownBy(perform(writingThen('throwing', () => boom())));
        await add(db, 'after throw');
      }),
    );
    await add(t.knex, 'outside');
    expect(await authors()).to.deep.equal({
      inner: 'inner',
      middle: 'middle',
      'after ok': 'parent',
      'after fail': 'parent',
      'after throw': 'parent',
      outside: null,
    });
  });

  it("holds for parallel children, beside the parent's statements and transactions", async () => {
    const child = (name) =>
      doing(name, async ({ db }) => {
        await add(db, `${name} a`);
        await sleep(2);
        await db.transaction((trx) => add(trx, `${name} b`));
      });
    await t
      .runtime()
      .perform(
        doing('parent', ({ db, perform }) =>
          Promise.all(
            times(5, (n) => [
              perform(child(`child${n}`)),
              sleep(3 * n).then(() => add(db, `parent ${n}`)),
              db.transaction((trx) => add(trx, `parent nested ${n}`)),
            ]).flat(),
          ),
        ),
      );
    const found = Object.entries(await authors());
    expect(found).to.have.length(20);
    for (const [name, author] of found) expect(author, name).to.equal(name.split(' ')[0]);
  });

  it('does not outlive a savepoint that the app rolls back, also in raw SQL', async () => {
    await t.runtime().perform(
      doing('parent', async ({ db, perform }) => {
        await thrownBy(db.transaction(() => perform(adding('lost')).then(() => boom())));
        await add(db, 'first');
        await db.raw('savepoint mine');
        await perform(adding('lost too'));
        await db.raw('rollback to mine');
        await add(db, 'second');
        await db.transaction((trx) => perform(adding('kept')).then(() => add(trx, 'third')));
      }),
    );
    expect(await authors()).to.deep.equal({
      first: 'parent',
      second: 'parent',
      kept: 'kept',
      third: 'parent',
    });
  });

  it("is no one's before, between and after the actions in a caller's transaction", async () => {
    const runtime = t.runtime();
    await t.knex.transaction(async (trx) => {
      await add(trx, 'before');
      await runtime.perform(adding('one', { down }), {}, { trx });
      await add(trx, 'between');
      await thrownBy(runtime.perform(doing('throwing', boom), {}, { trx }));
      await Promise.all([
        runtime.perform(
          doing('two', () => add(trx, 'two')),
          {},
          { trx },
        ),
        add(trx, 'beside'),
      ]);
      await add(trx, 'after');
    });
    await add(t.knex, 'later');
    expect(await authors()).to.deep.equal({
      before: null,
      one: 'one',
      between: null,
      two: 'two',
      beside: null,
      after: null,
      later: null,
    });
    expect(await markOf('one')).to.deep.equal({ down: 'written' });
    if (!t.postgres) expect(await t.count('rdux_context')).to.equal(0);
  });

  it("is no one's in `outside`, in `afterSave` and in late work", async () => {
    const runtime = t.runtime();
    const ended = gate();
    const pending = [];
    for (const transaction of [true, false]) {
      const call = (_, { db }) => {
        pending.push(runtime.outside(() => add(runtime.db, `outside ${transaction}`)));
        pending.push(ended.then(() => add(transaction ? runtime.db : db, `late ${transaction}`)));
        return ok(null, { afterSave: () => add(runtime.db, `saved ${transaction}`) });
      };
      await runtime.perform(action(`a${transaction}`, call, { transaction, down }));
      expect(await markOf(`a${transaction}`)).to.deep.equal({ down: 'written' });
    }
    ended.open();
    await Promise.all(pending);
    expect(Object.values(await authors())).to.deep.equal(times(6, () => null));
  });

  it("is no one's in the `afterSave` of a child, while its parent runs with no transaction", async () => {
    const runtime = t.runtime();
    const afterSave = async () => {
      await add(runtime.db, 'handle');
      await add(t.knex, 'knex');
      await runtime.db.transaction((trx) => add(trx, 'nested'));
      await runtime.perform(adding('next'));
    };
    const child = action('child', () => ok(null, { afterSave }));
    const work = async ({ db, perform }) => [await perform(child), await add(db, 'parent')];
    await runtime.perform(doing('parent', work, loose));
    expect(t.logs).to.eql([]);
    const none = { handle: null, knex: null, nested: null };
    expect(await authors()).to.deep.equal({ ...none, next: 'next', parent: 'parent' });
    expect(await markOf('parent')).to.deep.equal({ down: 'written' });
  });

  it("is a sync reactor's action's, a job's, a step's and a revert's", async () => {
    const subject = doing('subject', down, { down: (_, { db }) => add(db, 'undoing') });
    const reactor = (name, sync) =>
      defineReactor({ name, on: [subject], sync, call: (_, { db }) => add(db, name) });
    const runtime = t.runtime({ register: [reactor('sync', true), reactor('async', false)] });
    const { action: record } = await runtime.perform(subject);
    await runtime.revert(record.id);
    await runtime.enqueue(adding('job'));
    await runJobs(runtime);
    await runtime.start(
      defineProcess({ name: 'flow', steps: [adding('a'), adding('b', loose)] }),
      {},
    );
    expect(await authors()).to.deep.equal({
      sync: 'subject',
      async: null,
      undoing: 'subject.revert',
      job: 'job',
      a: 'a',
      b: 'b',
    });
  });

  it("is the action's that emits or redacts, on a strict entity table that events may change anywhere", async () => {
    await createAccounts(t.knex, { protect: false });
    await captureTables(t.knex, { accounts: { strict: true } });
    const runtime = t.runtime({ register: definitions });
    await runtime.perform(doing('open', ({ emit }) => emit(opened, { data: { name: 'a' } })));
    await runtime.perform(
      doing('rename', ({ emit }) => emit(changed, { id: 1, data: { name: 'b' } }), loose),
    );
    await runtime.perform(doing('drift', ({ db }) => db('accounts').update({ count: 9 })));
    await runtime.entity(accounts).reproject(1, { save: true });
    await runtime.entity(accounts).redact(1, { name: 'gone' });
    await runtime.db.transaction(async (trx) => {
      await runtime.emit(changed, { id: 1, data: { name: 'c' } });
      await thrownBy(trx.transaction((inner) => inner('accounts').update({ count: 1 })));
    });
    const ids = await t.knex('rdux_changes').orderBy('id').pluck('action_id');
    const names = new Map((await t.actions()).map(({ id, name }) => [id, name]));
    expect(ids.map((id) => names.get(id) ?? id)).to.deep.equal([
      'open',
      'rename',
      'drift',
      null,
      'rdux.redact',
      null,
    ]);
    expect(await markOf('rename')).to.deep.equal({ down: 'written' });
  });

  describe('its mark', () => {
    it('is written where a revert may ask for it', async () => {
      const runtime = t.runtime();
      await runtime.perform(
        doing('auto', ({ perform }) => perform(adding('part')), { down: 'auto' }),
      );
      await runtime.perform(adding('unbatched', { down, writeAhead: false }));
      await runtime.perform(
        doing('plain', ({ perform }) => perform(adding('apart')), { transaction: false }),
      );
      const marks = await Promise.all(['auto', 'part', 'unbatched', 'plain', 'apart'].map(markOf));
      expect(marks).to.deep.equal([{ down: 'auto' }, null, { down: 'written' }, null, {}]);
    });

    it('names the uncovered tables that it wrote to, in any of its transactions', async () => {
      const runtime = t.runtime();
      const note = (db) => db('notes').insert({ text: 'a' });
      const ways = {
        own: [({ db }) => note(db), { down }],
        child: [({ perform }) => perform(doing('noting', ({ db }) => note(db))), { down }],
        statement: [({ db }) => note(db), loose],
        transaction: [({ db }) => db.transaction(note), loose],
        instance: [() => note(t.knex), loose],
      };
      for (const [name, [work, more]] of Object.entries(ways)) {
        await runtime.perform(doing(name, work, more));
        expect(await markOf(name), name).to.deep.equal({ down: 'written', uncovered: ['notes'] });
      }
      await runtime.perform(doing('reading', ({ db }) => db('notes'), { down }));
      expect(await markOf('reading')).to.deep.equal({ down: 'written' });
    });

    it('has a doubt after a descendant with no transaction, even one that left no record', async () => {
      const mailing = action('mail', () => fail(), { transaction: false });
      const middle = action('middle', (_, { perform }) => perform(mailing).then(() => fail()));
      await t.runtime().perform(doing('top', ({ perform }) => perform(middle), { down }));
      expect((await markOf('top')).doubt).to.match(/'mail', which has `transaction: false`/);
    });

    it('has a doubt after an earlier attempt with no transaction', async () => {
      let tries = 0;
      const flaky = doing(
        'flaky',
        ({ db }) => add(db, `try ${++tries}`).then(() => tries > 1 || boom()),
        loose,
      );
      const runtime = t.runtime();
      await thrownBy(runtime.perform(flaky));
      await runtime.retry((await t.actions())[0].id);
      await t.knex('rdux_actions').where({ status: 'ok' }).update({ name: 'second' });
      expect((await markOf('second')).doubt).to.match(/earlier attempt/);
    });

    it("has a doubt where the caller's earlier nested transaction wrote meanwhile", async () => {
      const [reached, release] = [gate(), gate()];
      const waiting = doing('waiting', () => (reached.open(), release), { down });
      await t.knex.transaction(async (trx) => {
        const nested = await trx.transaction();
        const running = t.runtime().perform(waiting, {}, { trx });
        await reached;
        await add(nested, 'not its own');
        release.open();
        await running;
        await nested.commit();
      });
      expect((await markOf('waiting')).doubt).to.match(/nested transaction of its caller/);
    });

    it("has a doubt after a raw commit of Knex's transaction, which leaves no name behind", async () => {
      const work = async ({ db }) => {
        const trx = await db.transaction();
        await add(trx, 'inside');
        await trx.raw('commit');
        await trx.raw('begin');
        await trx.rollback();
      };
      await t.runtime().perform(doing('raw', work, loose));
      await add(t.knex, 'later');
      expect(await authors()).to.deep.equal({ inside: 'raw', later: null });
      expect((await markOf('raw')).doubt).to.match(/raw SQL/);
    });

    it('has a doubt where a transaction was left open', async function () {
      if (!t.postgres) return this.skip();
      let trx;
      await t
        .runtime()
        .perform(doing('open', async ({ db }) => (trx = await db.transaction()) && null, loose));
      await trx.commit();
      expect((await markOf('open')).doubt).to.match(/still open/);
    });
  });
});

onEachDatabase('a strict table, in an action with no transaction', (t) => {
  capturing(t, { strict: true });
  const { authors, markOf } = readers(t);

  async function expectAllOwn(runtime, count, work) {
    await runtime.perform(doing('loose', work, loose));
    expect(Object.values(await authors())).to.deep.equal(times(count, () => 'loose'));
    expect(await markOf('loose')).to.deep.equal({ down: 'written' });
    for (let n = 0; n < 3; n++) await thrownBy(add(t.knex, 'outside'));
  }

  for (const joinKnex of [false, true]) {
    it(`takes each statement and transaction of each handle, with joinKnex: ${joinKnex}`, async () => {
      const runtime = t.runtime({ joinKnex });
      await expectAllOwn(runtime, 21, async (ctx) => {
        for (const [name, db] of Object.entries({
          ctx: ctx.db,
          runtime: runtime.db,
          own: t.knex,
        })) {
          await Promise.all([add(db, `${name} 1`), add(db, `${name} 2`).timeout(20_000)]);
          await thrownBy(add(db, `${name} 1`));
          await db.raw(
            'with one as (select ?  as name) insert into items (name) select name from one',
            [`${name} 3`],
          );
          await db.transaction(async (trx) => {
            await add(trx, `${name} 4`);
            await trx.transaction((inner) => add(inner, `${name} 5`));
          });
          await thrownBy(db.transaction((trx) => add(trx, 'lost').then(() => boom())));
          const byHand = await db.transaction();
          await add(byHand, `${name} 6`);
          await byHand.commit();
          await db.transaction((trx) => void add(trx, `${name} 7`).then(trx.commit));
          await db('items');
        }
      });
    });
  }

  it('gives a child its own, inside a transaction of the parent or not', async () => {
    await t.runtime().perform(
      doing(
        'parent',
        async ({ db, perform }) => {
          await perform(adding('transacted'));
          await perform(doing('loose', () => add(db, 'loose'), loose));
          await db.transaction((trx) => perform(adding('inside')).then(() => add(trx, 'parent')));
        },
        loose,
      ),
    );
    for (const [name, author] of Object.entries(await authors())) expect(author).to.equal(name);
    expect(await t.count('items')).to.equal(4);
  });

  it("still runs what can't be in a transaction", () =>
    expectAllOwn(t.runtime(), 1, async ({ db }) => {
      await db.raw('vacuum');
      await db.raw(`create index ${t.postgres ? 'concurrently' : ''} by_value on items (value)`);
      await add(db, 'a');
    }));

  it('leaves a raw `begin` to be ended by the app', () =>
    expectAllOwn(
      t.runtime({ knex: t.connect({ pool: { min: 1, max: 1 } }) }),
      2,
      async ({ db }) => {
        await db.raw('begin');
        await add(db, 'lost');
        await db.raw('rollback');
        await db.raw('begin');
        await add(db, 'a');
        await db.raw('savepoint mine');
        await thrownBy(add(db, 'a'));
        await db.raw('rollback to mine');
        await add(db, 'b');
        await db.raw('commit');
      },
    ));

  for (const [name, setUp] of Object.entries({ ...ON_KNEX, ...(t.postgres && ON_PG) })) {
    it(`takes the writes of ${name}, as it does in a transaction`, async () => {
      const runtime = t.runtime({ joinKnex: true });
      const layer = setUp(runtime, t.knex);
      const work = (who) => async () => {
        await layer.add(`${who} alone`);
        await layer.transaction((tx) => layer.add(`${who} inside`, tx));
        await thrownBy(layer.transaction((tx) => layer.add('lost', tx).then(() => boom())));
        await layer.add(`${who} after`);
      };
      await expectAllOwn(runtime, 3, work('loose'));
      const parent = (ctx) => ctx.perform(doing('child', work('child'))).then(work('parent'));
      await runtime.perform(doing('parent', parent, { down }));
      const found = Object.entries(await authors());
      expect(found).to.have.length(9);
      for (const [item, author] of found) expect(author, item).to.equal(item.split(' ')[0]);
      expect(await markOf('parent')).to.deep.equal({ down: 'written' });
    });
  }
});

onEachDatabase('learning that tables are captured', (t) => {
  const { authors, markOf } = readers(t);

  async function sentFor(task) {
    const sent = [];
    const listen = ({ sql }) => sent.push(sql);
    t.knex.on('query', listen);
    await task().finally(() => t.knex.off('query', listen));
    return sent.join('\n');
  }

  it('is at once in the same process, and nothing is sent for it before or after', async () => {
    const runtime = t.runtime();
    const sent = (name) => sentFor(() => runtime.perform(adding(name, { down })));
    const signs = /rdux_attribute|rdux_succeed|into rdux_context|capture =/;
    expect(await sent('before')).not.to.match(signs);
    await t.knex.transaction((trx) => captureTables(trx, { items: {} }));
    expect(await sent('during')).to.match(signs);
    await uncaptureTables(t.knex, ['items']);
    expect(await sent('after')).not.to.match(signs);
  });

  it('takes no statement of its own, or one where no record is written ahead', async () => {
    const runtime = t.runtime();
    await runtime.perform(adding('first'));
    const looks = async (action) => {
      announceCaptures();
      return (await sentFor(() => runtime.perform(action))).match(/^select/gm)?.length ?? 0;
    };
    expect(await looks(adding('ahead'))).to.equal(0);
    expect(await looks(adding('not ahead', { writeAhead: false }))).to.equal(1);
  });

  it('comes by looking where another process has migrated, also `changes` itself', async () => {
    await changesMigration.down(t.knex);
    const runtime = t.runtime();
    await runtime.perform(doing('before', down, { down }));
    await refused(runtime.perform(adding('auto', { down: 'auto' })), 'TABLES_MISSING');
    expect(await t.statuses()).to.deep.equal(['before ok']);

    await (await t.child('../capture/attribution-app')).call('beginCapture');
    let count = 0;
    await eventually(async () => {
      await runtime.perform(adding(`a${++count}`));
      return (await authors())[`a${count}`] !== null;
    });
  });

  it("is not needed for `down: 'auto'`, which is marked all the same", async () => {
    await t.runtime().perform(adding('auto', { down: 'auto' }));
    expect(await markOf('auto')).to.deep.equal({ down: 'auto', uncovered: ['items'] });
  });
});

onPostgres('whose a captured change is, on PostgreSQL', (t) => {
  capturing(t);
  const { authors, markOf } = readers(t);

  it('costs an action and its child no round trip', async () => {
    let trips = 0;
    const afterCreate = (client, done) => {
      client.connection.on('readyForQuery', () => trips++);
      done(null, client);
    };
    const runtime = t.runtime({ knex: t.connect({ pool: { min: 1, max: 1, afterCreate } }) });
    const child = doing('child', ({ db }) => db('items').update({ value: 1 }));
    const parent = doing('parent', ({ perform }) => perform(child), { down });
    // The fewest, since an action now and then looks at what is captured.
    async function fewest() {
      const counts = [];
      for (let n = 0; n < 4; n++) {
        trips = 0;
        await runtime.perform(parent);
        counts.push(trips);
      }
      return Math.min(...counts);
    }
    const captured = await fewest();
    await uncaptureTables(t.knex, ['items']);
    expect(captured).to.equal(await fewest());
  });

  it('holds through a conflict, and a new snapshot after a lock', async () => {
    let tries = 0;
    const work = async ({ db }) => {
      await add(db, 'again');
      if (++tries === 1) await db.raw('do $$ begin raise serialization_failure; end $$');
    };
    const again = doing('again', work, { conflictRetries: 1, isolation: 'serializable' });
    await t.runtime().perform(again, {}, { meta: { stream: 's' } });
    expect([tries, await authors()]).to.deep.equal([2, { again: 'again' }]);
  });

  it("holds under the app's role and search path, which a failed child leaves as they were", async () => {
    await t.knex.raw('create schema elsewhere');
    const settings = `select current_user as role, current_setting('search_path') as path`;
    const write = (db, name) => db('public.items').insert({ name });
    const work = async ({ db, perform }) => {
      await db.raw('set local search_path = elsewhere');
      await db.raw('set local role pg_write_all_data');
      await perform(doing('child', (ctx) => write(ctx.db, 'child'), { down }));
      await perform(action('failing', () => fail()));
      expect((await db.raw(settings)).rows).to.deep.equal([
        { role: 'pg_write_all_data', path: 'elsewhere' },
      ]);
      await write(db, 'parent');
    };
    await t.runtime().perform(doing('parent', work, { down }));
    expect(await authors()).to.deep.equal({ child: 'child', parent: 'parent' });
    expect(await markOf('parent')).to.deep.equal({ down: 'written' });
  });

  it('lets the app set the isolation level first, and holds after `reset all`', async () => {
    const runtime = t.runtime();
    const work = (name) => async (db) => {
      await db.raw('set transaction isolation level serializable');
      await add(db, name);
      const { rows } = await db.raw('show transaction_isolation');
      expect(rows[0].transaction_isolation).to.equal('serializable');
    };
    await runtime.perform(doing('own', ({ db }) => work('own')(db)));
    await runtime.perform(doing('loose', ({ db }) => db.transaction(work('loose')), loose));
    await runtime.perform(
      doing('reset', ({ db }) => db.raw('reset all').then(() => add(db, 'reset'))),
    );
    expect(await authors()).to.deep.equal({ own: 'own', loose: 'loose', reset: 'reset' });
  });

  describe('with a deferred trigger', () => {
    beforeEach(() =>
      t.knex.raw(`
        create function follow() returns trigger language plpgsql as $$ begin
          if new.value = 1 then insert into items (name) values (new.name || ' followed'); end if;
          if new.value = 2 then insert into notes (text) values (new.name); end if;
          return null;
        end $$;
        create constraint trigger follow after insert on items initially deferred
          for each row execute function follow()`),
    );
    const causing = (name, value, more) =>
      doing(name, ({ db }) => db('items').insert({ name, value }), more);

    it("counts what it writes as the action's", async () => {
      const runtime = t.runtime();
      for (const [name, more] of Object.entries({ own: { down }, loose })) {
        await runtime.perform(causing(name, 1, more));
        await runtime.perform(causing(`${name} noting`, 2, more));
        expect(await authors()).to.include({ [`${name} followed`]: name });
        expect((await markOf(`${name} noting`)).uncovered).to.deep.equal(['notes']);
      }
    });

    it("has a doubt where it writes only at the caller's commit", async () => {
      const runtime = t.runtime();
      for (const value of [0, 1, 2]) {
        await t.knex.transaction((trx) =>
          runtime.perform(causing(`a${value}`, value, { down }), {}, { trx }),
        );
      }
      expect(await markOf('a0')).to.deep.equal({ down: 'written' });
      for (const name of ['a1', 'a2']) expect((await markOf(name)).doubt).to.match(/deferred/);
      expect(await authors()).to.include({ 'a1 followed': null });
    });
  });

  it('has a doubt after a write past its transaction, but not after a read', async () => {
    const earlier = t.knex.withUserParams({});
    const runtime = t.runtime();
    const client = await pgPool(runtime).connect();
    const trx = await t.knex.transaction();
    const ways = {
      instance: () => add(t.knex, 'instance'),
      transaction: () => t.knex.transaction((own) => add(own, 'transaction')),
      begun: () => add(trx, 'begun'),
      client: () => client.query(`insert into items (name) values ('client')`),
      clone: () => add(earlier, 'clone'),
      async connection() {
        const connection = await t.knex.client.acquireConnection();
        await connection.query(`insert into items (name) values ('connection')`);
        await t.knex.client.releaseConnection(connection);
      },
    };
    try {
      for (const [name, work] of Object.entries(ways)) {
        const child = action(`${name} child`, () => work().then(() => fail()));
        await runtime.perform(doing(name, ({ perform }) => perform(child), { down }));
        expect((await markOf(name)).doubt, name).to.match(/connection/);
      }
      const reads = () => t.knex('items').then(() => t.knex.transaction((own) => own('items')));
      await runtime.perform(doing('reading', reads, { down }));
    } finally {
      client.release();
      await trx.commit();
    }
    expect(await markOf('reading')).to.deep.equal({ down: 'written' });
    expect(Object.values(await authors())).to.deep.equal(times(6, () => null));
  });

  it('runs a procedure that commits and a script with its own `begin`, with a doubt', async () => {
    await t.knex.raw(`create procedure batches() language plpgsql as $$ begin
      insert into items (name) values ('batch'); commit; end $$`);
    const runtime = t.runtime();
    const script = `begin; insert into items (name) values ('script'); commit`;
    for (const [name, text] of Object.entries({ batch: 'call batches()', script })) {
      await runtime.perform(doing(name, ({ db }) => db.raw(text), loose));
      expect((await markOf(name)).doubt).to.match(/transactions of its own/);
    }
    expect(await authors()).to.deep.equal({ batch: null, script: 'script' });
  });

  it('tells the connections of a pool made by hand apart', async () => {
    const create = async () => {
      const client = new pg.Client(t.config.connection);
      return (await client.connect(), client);
    };
    const connectionPool = new KnexPool({ create, destroy: (one) => one.end(), min: 0, max: 4 });
    t.onClose(() => connectionPool.destroy());
    const knex = t.connect({ connection: undefined, pool: undefined, connectionPool });
    const runtime = t.runtime({ knex });
    const both = ({ db }) => db.transaction((trx) => add(trx, 'a').then(() => add(db, 'b')));
    await runtime.perform(doing('loose', both, loose));
    await runtime.perform(adding('own', { down }));
    await runtime.perform(doing('stray', () => add(knex, 'stray'), { down }));
    expect(await authors()).to.deep.equal({ a: 'loose', b: 'loose', own: 'own', stray: null });
    expect(await markOf('own')).to.deep.equal({ down: 'written' });
    expect((await markOf('stray')).doubt).to.match(/connection/);
  });

  it('leaves no transaction open behind a statement that times out', async () => {
    const runtime = t.runtime();
    const slow = `insert into items (name) select 'slow' from pg_sleep(2)`;
    const work = async ({ db }) => {
      await thrownBy(db.raw(slow).timeout(50));
      await add(db, 'next');
    };
    await runtime.perform(doing('next', work, loose));
    expect(await authors()).to.deep.equal({ next: 'next' });
  });
});
