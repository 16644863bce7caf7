import { expect } from 'chai';
import { defineEntity, defineEvent, defineProcess, defineReactor, fail, ok } from 'rdux';
import { captureTables, uncaptureTables } from 'rdux/migrations';
import { action, boom, ending, refused, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { captured, refusedRevert, run, thereAndBack } from './projects';

const rename = (title) => `update tasks set title = '${title}' where id = 1`;
const write = (name, statement, more = {}, result = {}) =>
  action(name, async (_payload, { db }) => (await db.raw(statement), ok(null, result)), more);
const parentOf = (child, more = { down: 'auto' }) =>
  action(
    'parent',
    async (_payload, { db, perform }) => {
      await db('projects').where({ id: 2 }).update({ name: 'Office' });
      await perform(child).catch(() => undefined);
      return ok(null, { downPayload: {} });
    },
    more,
  );

onEachDatabase("down: 'auto'", (t) => {
  it('brings back a cascade, and redoes it, in a process that knows no definition', async () => {
    const { rows, act } = await captured(t);
    const before = await rows();
    const id = await act('delete from projects where id = 1');
    const after = await rows();
    const stranger = t.runtime();

    const log = await t.dump();
    expect(await stranger.checkRevert(id)).to.eql({
      ok: true,
      code: null,
      message: null,
      conflicts: [],
    });
    expect([await rows(), await t.dump()]).to.eql([after, log]);

    const undone = await stranger.revert(id, { meta: { actorId: 7 } });
    expect(await rows()).to.eql(before);
    expect(undone.action).to.include({ name: 'sql.run.revert', originId: id });
    const { items } = await stranger.changes.find({ actionId: undone.action.id });
    expect(items.map(({ type }) => type)).to.eql(['insert', 'insert', 'insert']);
    await refused(stranger.revert(id), 'ALREADY_REVERTED');

    const redone = await stranger.retry(id);
    expect(await rows()).to.eql(after);
    expect(redone.action).to.include({ name: 'sql.run', originId: id });
    await refused(stranger.retry(id), 'NOT_RETRYABLE');
    await stranger.revert(redone.action.id);
    expect(await rows()).to.eql(before);
  });

  it('redoes without the performer or its sync reactors, although its payload was filtered', async () => {
    let calls = 0;
    const add = action(
      'task.add',
      async (_payload, { db }) => (
        calls++,
        await db('tasks').insert({ id: 9 }),
        ok(1, { result: { id: 9 } })
      ),
      { down: 'auto' },
    );
    const count = defineReactor({
      name: 'count',
      on: [add],
      sync: true,
      call: (_action, { db }) => db('projects').increment('open'),
    });
    const mail = defineReactor({ name: 'mail', on: [add], call: () => undefined });
    const { runtime, rows } = await captured(t, undefined, undefined, { register: [count, mail] });
    const before = await rows();
    const { id } = (await runtime.perform(add, { password: 'hunter2' })).action;
    const after = await rows();
    await runtime.revert(id);
    expect(await rows()).to.eql(before);
    const { action: redo } = await runtime.retry(id);
    expect([await rows(), calls, await t.count('rdux_jobs')]).to.eql([after, 1, 2]);
    expect([redo.payload, redo.payloadSanitized, redo.result]).to.eql([
      { password: '[FILTERED]' },
      true,
      { id: 9 },
    ]);
  });

  it('tries a redo that broke off again as a redo', async () => {
    const app = await captured(t);
    const id = await app.act('insert into tasks (id) values (9)');
    await app.runtime.revert(id);
    const { action: redo } = await app.runtime.retry(id);
    // As `recover` would have left it.
    await t.knex('tasks').where({ id: 9 }).delete();
    await t.knex('rdux_changes').where({ action_id: redo.id }).delete();
    await t.knex('rdux_changes').whereNull('action_id').delete();
    await t
      .knex('rdux_actions')
      .where({ id: redo.id })
      .update({ status: 'interrupted', capture: null });
    await t.knex('rdux_actions').where({ id }).update({ retried_by: null });
    await t.runtime().retry(redo.id);
    expect(await t.count('tasks', { id: 9 })).to.equal(1);
  });

  it('lets one of many racing reverts, and of many racing redos, take effect', async () => {
    const { runtime, act } = await captured(t);
    const id = await act('delete from tasks where id = 1');
    for (const [verb, left] of [
      ['revert', 3],
      ['retry', 2],
    ]) {
      const endings = await Promise.all(times(5, () => ending(runtime[verb](id))));
      expect([endings.filter((one) => one === 'done').length, await t.count('tasks')]).to.eql([
        1,
        left,
      ]);
    }
  });

  it('keeps to the order of a stream, and to no other', async () => {
    const app = await captured(t);
    const inStream = async (statement) =>
      (await app.runtime.perform(run, { statements: [statement] }, { meta: { stream: 'a' } }))
        .action.id;
    const loose = await app.act(rename('Mop'));
    const first = await inStream('delete from tasks where id = 2');
    await inStream('delete from tasks where id = 3');
    await refusedRevert(t, app, first, 'NEWER_ACTIONS');
    expect((await app.runtime.revert(loose)).ok).to.equal(true);
  });

  it("rolls back with the caller's transaction", async () => {
    const { runtime, knex, rows, act } = await captured(t);
    const id = await act(rename('Mop'));
    const after = await rows();
    await ending(knex.transaction(async (trx) => (await runtime.revert(id, { trx }), boom())));
    expect([await rows(), (await runtime.checkRevert(id)).ok]).to.eql([after, true]);
  });

  it('serves a class, and an action with no transaction', async () => {
    const { runtime, rows } = await captured(t);
    class Clear {
      down = 'auto';
      call = async (_payload, { db }) => ok(await db('tasks').delete());
    }
    const before = await rows();
    for (const performer of [
      Clear,
      write('alone', rename('Mop'), { down: 'auto', transaction: false }),
    ]) {
      await runtime.revert((await runtime.perform(performer)).action.id);
      expect(await rows()).to.eql(before);
    }
    await refused(
      () => action('odd', () => ok(), { down: 'automatic' }),
      'INVALID_DEFINITION',
      /'auto'/,
    );
  });

  it('takes back more rows than one batch holds, and a row that changed for each of them', async () => {
    const app = await captured(t);
    const many = `with recursive n (i) as (select 10 union all select i + 1 from n where i < 1300) select i from n`;
    await thereAndBack(
      app,
      `insert into tasks (id, project_id) select i, 1 from (${many}) as n`,
      ...times(20, () => 'update projects set open = open + 1'),
      'update tasks set title = cast(id as text)',
    );
    await thereAndBack(app, 'delete from projects');
  });

  describe('with children', () => {
    it('says which one stands in the way, and why', async () => {
      const app = await captured(t);
      const child = write('child', `insert into items (name) values ('a')`, { down: 'auto' });
      const parent = parentOf(child, { down: 'auto', transaction: false });
      const { id } = (await app.runtime.perform(parent)).action;
      const message =
        /its child 'child', action \S+, can't be undone, since what it did to 'items'/;
      await refusedRevert(t, app, id, 'NOT_REVERTIBLE', message);
    });

    it('takes back theirs, and marks them', async () => {
      const { runtime, rows } = await captured(t);
      const before = await rows();
      const { id } = (await runtime.perform(parentOf(write('child', rename('Mop'))))).action;
      const after = await rows();
      await runtime.revert(id);
      expect(await rows()).to.eql(before);
      const [child] = await t.actions({ parentId: id });
      expect(child.revertedAt).to.be.a('date');
      await refused(runtime.retry(child.id), 'NOT_RETRYABLE');
      await runtime.retry(id);
      expect(await rows()).to.eql(after);
    });

    const CHILDREN = {
      'a hand-written `down`': [write('child', rename('Mop'), { down() {} }), /hand-written/],
      'no transaction': [
        write('child', rename('Mop'), { transaction: false }),
        /transaction: false/,
      ],
      'no transaction, and a failure': [
        action('child', () => fail(), { transaction: false }),
        /transaction: false/,
      ],
      'a write to a table that is not covered': [
        write('child', `insert into items (name) values ('a')`),
        /'items'/,
      ],
    };
    for (const [what, [child, message]] of Object.entries(CHILDREN)) {
      it(`refuses where one had ${what}`, async () => {
        const app = await captured(t);
        const { id } = (await app.runtime.perform(parentOf(child))).action;
        await refusedRevert(t, app, id, 'NOT_REVERTIBLE', message);
      });
    }
  });

  it('refuses after a write to a table that is not covered, unless that is left out', async () => {
    const app = await captured(t);
    const add = (name) => app.act(`insert into items (name) values ('${name}')`, rename(name));
    await refusedRevert(t, app, await add('a'), 'NOT_REVERTIBLE', /'items'/);
    await captureTables(t.knex, { items: false });
    await app.runtime.revert(await add('b'));
    expect([await t.names(), (await t.knex('tasks').where({ id: 1 }).first()).title]).to.eql([
      ['a', 'b'],
      'a',
    ]);
  });

  it("refuses after an entity's event", async () => {
    const app = await captured(t);
    await t.knex.schema.createTable(
      'notes',
      (table) => (table.text('id').primary(), table.integer('lock_version')),
    );
    await captureTables(t.knex, { notes: {} });
    const entity = defineEntity({ name: 'note', table: 'notes' });
    const made = defineEvent({ name: 'note.made', entity, type: 'create', apply: () => ({}) });
    const make = action('make', async (_payload, { emit }) => ok(await emit(made, { id: 'a' })), {
      down: 'auto',
    });
    await refusedRevert(
      t,
      app,
      (await app.runtime.perform(make)).action.id,
      'NOT_REVERTIBLE',
      /event of 'note'/,
    );
  });

  describe('after a migration', () => {
    const MIGRATIONS = {
      'renames a column': [
        (knex) => knex.raw('alter table tasks rename column title to name'),
        /'title'/,
      ],
      'drops a column': [(knex) => knex.raw('alter table tasks drop column title'), /'title'/],
      'renames the key': [
        (knex) => knex.raw('alter table tasks rename column id to uid'),
        /primary key/,
      ],
      'ends the capture': [(knex) => uncaptureTables(knex, ['tasks']), /no longer captured/],
      'drops the table': [(knex) => knex.raw('drop table tasks'), /dropped or renamed/],
    };
    for (const [what, [migrate, message]] of Object.entries(MIGRATIONS)) {
      it(`refuses where that ${what} that it needs`, async () => {
        const { runtime, act } = await captured(t);
        const ids = [await act(rename('Mop')), await act('delete from tasks where id = 2')];
        await migrate(t.knex);
        for (const id of ids) await refused(runtime.revert(id), 'NOT_REVERTIBLE', message);
      });
    }

    const renaming = (from, to) => `alter table tasks rename column ${from} to ${to}`;
    const REUSES = {
      'gives a name to a new column': [
        renaming('title', 'old'),
        'alter table tasks add column title text',
      ],
      'swaps two names': [renaming('title', 'x'), renaming('note', 'title'), renaming('x', 'note')],
    };
    for (const [what, statements] of Object.entries(REUSES)) {
      it(`brings no row or value back where that ${what}`, async () => {
        const { runtime, knex, act } = await captured(t);
        const ids = [
          await act('delete from tasks where id = 2'),
          await act('update tasks set title = null where id = 1'),
        ];
        for (const statement of statements) await knex.raw(statement);
        for (const id of ids)
          await refused(runtime.revert(id), 'NOT_REVERTIBLE', /'title' has another place/);
      });
    }

    describe('that turns dollars into cents', () => {
      const prices = () =>
        captured(
          t,
          [
            'create table prices (id integer primary key, name text, amount real)',
            `insert into prices values (1, 'a', 5), (2, 'b', 6), (3, 'c', 7), (4, 'd', 8)`,
          ],
          { prices: {} },
        );
      async function toCents(knex) {
        if (t.postgres)
          return knex.raw('alter table prices alter amount type int using amount * 100');
        await knex.raw('create table cents (id integer primary key, name text, amount integer)');
        await knex.raw('insert into cents select id, name, amount * 100 from prices');
        await knex.raw('drop table prices');
        await knex.raw('alter table cents rename to prices');
      }

      for (const isCapturedAgain of [false, true]) {
        it(`restores no dollars, but all else${isCapturedAgain ? ', after captureTables' : ''}`, async () => {
          const app = await prices();
          const { runtime, knex, act } = app;
          const stale = [
            await act('delete from prices where id = 1'),
            await act('update prices set amount = 0 where id = 2'),
          ];
          const renamed = await act(`update prices set name = 'x' where id = 3`);
          await toCents(knex);
          const cents = await act('delete from prices where id = 4');
          if (isCapturedAgain) await captureTables(knex, { prices: {} });
          for (const id of stale)
            await refusedRevert(t, app, id, 'NOT_REVERTIBLE', /'amount'.* from real to integer/);
          await knex.raw('alter table prices add column spare text');
          for (const id of [renamed, cents]) await runtime.revert(id);
          expect(await knex('prices').orderBy('id').select('name', 'amount')).to.eql([
            { name: 'b', amount: 0 },
            { name: 'c', amount: 700 },
            { name: 'd', amount: 800 },
          ]);
        });
      }

      it('restores none into a new column that is in the old place by chance', async () => {
        const { runtime, knex, act } = await prices();
        await knex.raw('alter table prices add column stock integer default 1');
        const stale = await act('update prices set amount = 0 where id = 2');
        const sold = await act('update prices set stock = 0 where id = 3');
        await knex.raw('alter table prices add column cents real');
        await knex.raw('update prices set cents = amount * 100');
        await knex.schema.alterTable('prices', (table) => table.dropColumns('name', 'amount'));
        await knex.raw('alter table prices rename column cents to amount');
        await refused(runtime.revert(stale), 'NOT_REVERTIBLE', /'amount' has another place/);
        await runtime.revert(sold);
        expect(await knex('prices').where({ id: 3 })).to.eql([{ id: 3, stock: 1, amount: 700 }]);
      });

      it('restores none into an ignored column', async () => {
        const { runtime, knex, act } = await prices();
        await captureTables(knex, { prices: { ignore: ['amount'] } });
        const id = await act(`update prices set name = 'x', amount = 0 where id = 1`);
        await toCents(knex);
        await runtime.revert(id);
        expect(await knex('prices').where({ id: 1 })).to.eql([{ id: 1, name: 'a', amount: 0 }]);
      });

      it('restores no dollars to a new last column of the same name and type', async function () {
        // Nothing in its catalog tells the two apart.
        if (!t.postgres) this.skip();
        const app = await prices();
        const id = await app.act('delete from prices where id = 1');
        await t.knex.raw(`alter table prices add cents real; update prices set cents = amount * 100;
          alter table prices drop amount; alter table prices rename cents to amount`);
        await refusedRevert(t, app, id, 'NOT_REVERTIBLE', /'amount' has another place/);
        await thereAndBack(app, 'delete from prices where id = 2');
      });

      it('needs no record of layouts until then', async () => {
        const app = await prices();
        const id = await app.act('delete from prices where id = 1');
        await t.knex('rdux_layouts').delete();
        await thereAndBack(app, 'delete from prices where id = 2');
        await toCents(t.knex);
        await refusedRevert(t, app, id, 'NOT_REVERTIBLE', /rdux_layouts has lost/);
      });
    });

    it('takes no value for an array of such values', async function () {
      if (!t.postgres) this.skip();
      const app = await captured(t);
      await t.knex.raw(`update tasks set note = '{a,b}'`);
      const id = await app.act('delete from tasks where id = 2');
      await t.knex.raw('alter table tasks alter note type text[] using array[note]');
      await refusedRevert(t, app, id, 'NOT_REVERTIBLE', /from text to text\[]/);
    });

    it('goes on where that adds a column, drops another, or widens a type', async () => {
      const { runtime, knex, act } = await captured(t);
      const deleted = await act('delete from tasks where id = 2');
      const [renamed, added] = [
        await act(rename('Mop')),
        await act('insert into tasks (id) values (9)'),
      ];
      await knex.schema.alterTable('tasks', (table) => {
        table.integer('rank').defaultTo(5);
        table.string('title', 500).alter();
      });
      await runtime.revert(deleted);
      await knex.schema.alterTable('tasks', (table) => table.dropColumn('note'));
      for (const id of [renamed, added]) await runtime.revert(id);
      expect(await knex('tasks').orderBy('id').select('title', 'rank')).to.eql(
        ['Sweep', 'Cook', 'Write'].map((title) => ({ title, rank: 5 })),
      );
    });

    it('does not delete a row whose new column has been filled', async () => {
      const app = await captured(t);
      const id = await app.act('insert into tasks (id) values (9)');
      await t.knex.raw('alter table tasks add column rank integer');
      await t.knex('tasks').where({ id: 9 }).update({ rank: 1 });
      const { conflicts } = await refused(app.runtime.revert(id), 'REVERT_CONFLICT');
      expect(conflicts).to.eql([{ table: 'tasks', key: { id: 9 }, column: 'rank' }]);
    });
  });

  describe('with secrets', () => {
    const users = (options = {}) =>
      captured(
        t,
        [
          'create table users (id integer primary key, name text, password text)',
          `insert into users values (1, 'Ann', 'old-one'), (2, 'Bo', null)`,
        ],
        { users: options },
      );

    for (const statements of [
      [`update users set password = 'new' where id = 1`],
      ['update users set password = null'],
      ['delete from users'],
      ['delete from users where id = 1', `insert into users values (1, 'Ann', 'new')`],
      [`update users set id = 5, password = 'new' where id = 1`],
      ['update users set id = 5 where id = 1', `update users set password = 'new' where id = 5`],
    ]) {
      it(`needs a hidden column after ${statements.join(', ')}`, async () => {
        const app = await users();
        await refusedRevert(
          t,
          app,
          await app.act(...statements),
          'PAYLOAD_FILTERED',
          /'password' of 'users'/,
        );
        await t.knex('users').delete();
        await t.knex('users').insert({ id: 1, name: 'Ann', password: 'old-one' });
        await captureTables(t.knex, { users: { keep: ['password'] } });
        await thereAndBack(app, ...statements);
      });
    }

    it('needs none that was null, was left alone, or moved with its row', async () => {
      const app = await users();
      await thereAndBack(app, `update users set name = 'X'`, 'delete from users where id = 2');
      await thereAndBack(app, 'update users set id = 7');
      const before = await app.rows();
      const id = await app.act(`insert into users values (3, 'Cy', 'secret')`);
      await app.runtime.revert(id);
      expect(await app.rows()).to.eql(before);
      await refused(app.runtime.retry(id), 'PAYLOAD_FILTERED');
    });

    it('sees a later change of one', async () => {
      const app = await users();
      const id = await app.act(`update users set password = 'first' where id = 2`);
      await t.knex('users').where({ id: 2 }).update({ password: 'second' });
      expect(await refusedRevert(t, app, id, 'REVERT_CONFLICT')).to.eql([
        { table: 'users', key: { id: 2 }, column: 'password' },
      ]);
    });
  });
});

onEachDatabase('ctx.restoreRows', (t) => {
  const given = { downPayload: {} };

  it('is a part of a hand-written down, and rolls back with that', async () => {
    const { runtime, rows } = await captured(t);
    let declines = true;
    const down = async (_payload, ctx) => (await ctx.restoreRows(), declines ? fail() : ok());
    const before = await rows();
    const { id } = (await runtime.perform(write('clear', 'delete from projects', { down }, given)))
      .action;
    expect([(await runtime.revert(id)).ok, await t.count('tasks')]).to.eql([false, 0]);
    declines = false;
    await runtime.revert(id);
    expect(await rows()).to.eql(before);
  });

  it('stops the revert with its conflict, awaited or not', async () => {
    const { runtime, knex } = await captured(t);
    const down = (_payload, ctx) => void ctx.restoreRows();
    const { id } = (await runtime.perform(write('mop', rename('Mop'), { down }, given))).action;
    await knex.raw(rename('Dust'));
    await refused(runtime.revert(id), 'REVERT_CONFLICT');
    expect([await t.statuses(), (await runtime.actions.get(id)).revertedAt]).to.eql([
      ['mop ok'],
      null,
    ]);
  });

  it('follows revertNested, which undoes a child by hand', async () => {
    const { runtime, rows } = await captured(t);
    const child = write(
      'child',
      rename('Mop'),
      { down: (_payload, { db }) => db.raw(rename('Sweep')) },
      given,
    );
    const down = async (_payload, ctx) => (await ctx.revertNested(), ctx.restoreRows());
    const before = await rows();
    await runtime.revert((await runtime.perform(parentOf(child, { down }))).action.id);
    expect(await rows()).to.eql(before);
  });

  it('refuses for an action from before the capture', async () => {
    const down = (_payload, ctx) => ctx.restoreRows();
    const add = write('add', `insert into items (name) values ('a')`, { down }, given);
    const runtime = t.runtime();
    const { id } = (await runtime.perform(add)).action;
    await captureTables(t.knex, { items: {} });
    await refused(runtime.revert(id), 'NOT_REVERTIBLE', /not captured/);
  });

  it("compensates a process, as 'auto' does", async () => {
    const { runtime, rows } = await captured(t);
    const steps = [
      write('mop', rename('Mop'), { down: 'auto' }),
      write('clear', 'delete from projects', { down: (_payload, ctx) => ctx.restoreRows() }, given),
      action('decline', () => fail()),
    ];
    const before = await rows();
    const { process } = await runtime.start(
      defineProcess({ name: 'tidy', compensate: true, steps }),
      {},
    );
    expect([process.status, await rows()]).to.eql(['compensated', before]);
  });
});

onEachDatabase('checkRevert', (t) => {
  it('answers for any action, and calls no hand-written down', async () => {
    const runtime = t.runtime();
    const idOf = async (performer) => (await runtime.perform(performer)).action.id;
    const plain = await idOf(action('plain', () => ok()));
    const written = await idOf(
      action('written', () => ok(null, { downPayload: {} }), { down: () => boom() }),
    );
    const codes = await Promise.all(
      [plain, written, 'none'].map(async (id) => (await runtime.checkRevert(id)).code),
    );
    expect(codes).to.eql(['NOT_REVERTIBLE', null, 'NOT_FOUND']);
  });
});
