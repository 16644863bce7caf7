import { randomBytes } from 'node:crypto';
import { expect } from 'chai';
import { defineAction, ok } from 'rdux';
import { eventually, refused } from '../support/helpers';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';
import { captured, PROJECTS, refusedRevert, run, thereAndBack, trigger } from './projects';

const rename = (title) => `update tasks set title = '${title}' where id = 1`;
const conflictsOf = (t, app, id, message?) => refusedRevert(t, app, id, 'REVERT_CONFLICT', message);

onEachDatabase('an automatic undo, after later work', (t) => {
  it('gives a row with a dependant its old key, which the action gave to a new row', async () => {
    const app = await captured(
      t,
      [
        'create table teams (id integer primary key, code text unique, note text)',
        'create table seats (id integer primary key, team text references teams (code) on delete cascade)',
        `insert into teams (id, code) values (1, 'a')`,
        `insert into seats values (1, 'a')`,
      ],
      { teams: {}, seats: {} },
    );
    const id = await app.act('update teams set id = 2', `insert into teams values (1, 'b', null)`);
    const after = await app.rows();
    const later = await app.act(`update teams set note = 'mine' where id = 1`);
    await conflictsOf(t, app, id);
    await app.runtime.revert(later);
    await app.runtime.revert(id);
    expect(await app.rows()).to.eql([[{ id: 1, code: 'a', note: null }], [{ id: 1, team: 'a' }]]);
    await app.runtime.retry(id);
    expect(await app.rows()).to.eql(after);
  });

  it('tells its row, put back by hand, from another at its key', async () => {
    const app = await captured(t);
    const id = await app.act(rename('Mop'));
    await app.knex('tasks').where({ id: 1 }).update({ note: 'soon' });
    const row = await app.knex('tasks').where({ id: 1 }).first();
    const replace = async (values) => {
      await app.knex('tasks').where({ id: 1 }).del();
      await app.knex('tasks').insert(values);
    };
    await replace({ ...row, note: 'another' });
    await conflictsOf(t, app, id, /replaced since/);
    await replace(row);
    await app.runtime.revert(id);
    expect(await app.knex('tasks').where({ id: 1 })).to.eql([{ ...row, title: 'Sweep' }]);
  });

  it('leaves other rows and columns as they are now', async () => {
    const { runtime, knex, act } = await captured(t);
    const id = await act(rename('Mop'));
    await act(`update tasks set note = 'soon'`, `update tasks set title = 'Bake' where id = 2`);
    await runtime.revert(id);
    expect(await knex('tasks').orderBy('id').select('title', 'note')).to.eql(
      ['Sweep', 'Bake', 'Write'].map((title) => ({ title, note: 'soon' })),
    );
  });

  for (const [what, forget] of Object.entries({
    erased: (runtime) => runtime.erase({ actorId: 9 }),
    pruned: (runtime) => runtime.prune({ before: new Date(Date.now() + 1), name: 'later' }),
  })) {
    it(`is not held up by one that was reverted, and then ${what}`, async () => {
      const { runtime, rows, act } = await captured(t);
      const before = await rows();
      const first = await act(rename('Mop'));
      const later = defineAction({ ...run, name: 'later' });
      const payload = { statements: [rename('Dust')] };
      const { action } = await runtime.perform(later, payload, { meta: { actorId: 9 } });
      await runtime.revert(action.id);
      await forget(runtime);
      expect((await runtime.changes.find({ actionId: action.id })).items[0]?.after.title).to.equal(
        what === 'erased' ? '[FILTERED]' : undefined,
      );
      await runtime.revert(first);
      expect(await rows()).to.eql(before);
    });
  }

  it('is not held up by a retry that was reverted with the action that made it', async () => {
    const { runtime, rows, act } = await captured(t);
    const before = await rows();
    const first = await act(rename('Mop'));
    const undone = await act(rename('Dust'));
    await runtime.revert(undone);
    const again = defineAction({
      name: 'again',
      down: 'auto',
      call: async () => ok((await runtime.retry(undone)).ok),
    });
    await runtime.revert((await runtime.perform(again)).action.id);
    await runtime.revert(first);
    expect(await rows()).to.eql(before);
  });

  it('names the column and the action, until that is reverted', async () => {
    const app = await captured(t);
    const [first, second] = [await app.act(rename('Mop')), await app.act(rename('Dust'))];
    const conflict = { table: 'tasks', key: { id: 1 }, column: 'title' };
    expect(await conflictsOf(t, app, first)).to.eql([{ ...conflict, actionId: second }]);
    await app.runtime.revert(second);
    await app.runtime.revert(first);
    const third = await app.act(rename('Wipe'));
    const error = await refused(app.runtime.retry(first), 'REVERT_CONFLICT', /can't be redone/);
    expect([error.status, error.conflicts]).to.eql([409, [{ ...conflict, actionId: third }]]);
  });

  it('takes a value that an action has set again for later work, but not one put back by hand', async () => {
    const app = await captured(t);
    const first = await app.act(rename('Mop'));
    await app.knex.raw(rename('Dust'));
    expect(await conflictsOf(t, app, first)).to.eql([
      { table: 'tasks', key: { id: 1 }, column: 'title' },
    ]);
    await app.knex.raw(rename('Mop'));
    expect((await app.runtime.checkRevert(first)).ok).to.equal(true);
    await app.act(rename('Dust'));
    const last = await app.act(rename('Mop'));
    expect((await conflictsOf(t, app, first))[0].actionId).to.equal(last);
  });

  it('sees a change whose record is gone', async () => {
    const app = await captured(t);
    const id = await app.act(rename('Mop'));
    await app.knex.raw(rename('Dust'));
    await app.knex('rdux_changes').whereNull('action_id').delete();
    expect(await conflictsOf(t, app, id)).to.have.length(1);
  });

  const project = (id) => ({ table: 'projects', key: { id } });
  const task = (id) => ({ table: 'tasks', key: { id } });
  const addProject = 'insert into projects (id) values (9)';
  const CASES = {
    'its new row has changed': [
      addProject,
      'update projects set open = 1',
      [{ ...project(9), column: 'open' }],
    ],
    'its new row is gone': [addProject, 'delete from projects where id = 9', [project(9)]],
    'its new row has a dependant': [
      addProject,
      'update tasks set project_id = 9 where id = 3',
      [project(9), task(3)],
    ],
    'its changed row is gone': [rename('Mop'), 'delete from projects where id = 1', [task(1)]],
    'its changed row has swapped keys with one of the same value': [
      `update tasks set note = 'soon' where id = 1`,
      [
        `update tasks set note = 'soon', id = 9 where id = 2`,
        'update tasks set id = 2 where id = 1',
        'update tasks set id = 1 where id = 9',
      ],
      [task(1)],
    ],
    'its changed row has made way for a new one of the same value': [
      rename('Mop'),
      ['delete from tasks where id = 1', `insert into tasks (id, title) values (1, 'Mop')`],
      [task(1)],
    ],
    'the key is taken': [
      'delete from tasks where id = 1',
      'insert into tasks (id) values (1)',
      [task(1)],
    ],
    'the parent is gone': [
      'delete from tasks where id = 3',
      'delete from projects where id = 2',
      [task(3), project(2)],
    ],
    'a unique value is taken': [
      'delete from projects where id = 1',
      `update projects set name = 'Home'`,
      [project(1), project(2)],
    ],
  };
  for (const [what, [first, later, conflicts]] of Object.entries(CASES)) {
    it(`refuses while ${what}`, async () => {
      const app = await captured(t);
      const before = await app.rows();
      const [id, actionId] = [await app.act(first), await app.act(...[later].flat())];
      expect(await conflictsOf(t, app, id)).to.eql(conflicts.map((one) => ({ ...one, actionId })));
      await app.runtime.revert(actionId);
      await app.runtime.revert(id);
      expect(await app.rows()).to.eql(before);
    });
  }

  it('lets no cascade reach a table that is left out', async () => {
    const app = await captured(t, PROJECTS, { projects: {}, tasks: false });
    const id = await app.act(addProject);
    await app.knex('tasks').update({ project_id: 9 }).where({ id: 1 });
    expect(await conflictsOf(t, app, id, /dependant in 'tasks'/)).to.eql([project(9), task(1)]);
  });

  it('puts an ignored column back only where it is as the action left it', async () => {
    const { runtime, knex, act } = await captured(t);
    const id = await act(
      `update tasks set title = 'X', touched = 'then'`,
      'insert into tasks (id) values (9)',
    );
    await knex('tasks').where('id', '>', 2).update({ touched: 'now' });
    await runtime.revert(id);
    expect(await knex('tasks').orderBy('id').pluck('touched')).to.eql([null, null, 'now']);
  });

  it('lists a hundred conflicts at most', async () => {
    const app = await captured(t);
    const id = await app.act(`insert into tasks (id)
      with recursive n (i) as (select 10 union all select i + 1 from n where i < 700) select i from n`);
    await app.knex('tasks').update({ note: 'later' });
    expect(await conflictsOf(t, app, id)).to.have.length(100);
  });
});

onEachDatabase('an automatic undo, among constraints', (t) => {
  it('tells keys apart that differ only in case', async () => {
    if (t.postgres) await t.knex.raw('create extension if not exists citext');
    const schema = [
      `create table users (id ${t.postgres ? 'citext' : 'text collate nocase'} primary key, n integer)`,
      `insert into users values ('Ann', 1)`,
    ];
    const app = await captured(t, schema, { users: {} });
    await thereAndBack(app, `update users set id = 'ann'`);
    await thereAndBack(app, 'delete from users', `insert into users values ('ANN', 2)`);
    const id = await app.act('delete from users');
    const actionId = await app.act(`insert into users values ('Ann', 3)`);
    expect(await conflictsOf(t, app, id)).to.eql([
      { table: 'users', key: { id: 'ANN' }, actionId },
      { table: 'users', key: { id: 'Ann' }, actionId },
    ]);
  });

  const table = (definition, rows, ...more) =>
    captured(
      t,
      [
        `create table things (id integer primary key, ${definition})`,
        ...more,
        `insert into things values ${rows}`,
      ],
      {
        things: {},
      },
    );

  it('swaps unique values back, and shifts a run of them', async () => {
    const app = await table(
      'place integer not null unique check (place >= 0)',
      '(1, 1), (2, 2), (3, 3)',
    );
    const move = (id, place) => `update things set place = ${place} where id = ${id}`;
    await thereAndBack(app, move(3, 4), move(2, 3), move(1, 2));
    await thereAndBack(app, move(1, 0), move(2, 2), move(1, 3));
    await thereAndBack(
      app,
      'delete from things',
      'insert into things values (1, 4), (2, 3), (3, 2)',
    );
  });

  it('swaps back values that untouched rows refer to, but not under a later one', async () => {
    const app = await captured(
      t,
      [
        'create table teams (id integer primary key, code text unique)',
        'create table seats (id integer primary key, team text references teams (code) deferrable initially deferred)',
        `insert into teams values (1, 'a'), (2, 'b')`,
        `insert into seats values (1, 'a'), (2, 'b')`,
      ],
      { teams: {}, seats: {} },
    );
    const before = await app.rows();
    const code = (id, to) => `update teams set code = '${to}' where id = ${id}`;
    const id = await app.act(code(1, 'x'), code(2, 'a'), code(1, 'b'));
    const after = await app.rows();
    const later = await app.act(`insert into seats values (3, 'a')`);
    await conflictsOf(t, app, id, /dependant/);
    await app.runtime.revert(later);
    await app.runtime.revert(id);
    expect(await app.rows()).to.eql(before);
    await app.runtime.retry(id);
    expect(await app.rows()).to.eql(after);
  });

  it('brings back rows that refer to one another', async () => {
    const app = await captured(
      t,
      [
        `create table teams (id integer primary key, owner_id integer ${t.postgres ? '' : 'references people'})`,
        'create table people (id integer primary key, team_id integer not null references teams on delete cascade)',
        ...(t.postgres ? ['alter table teams add foreign key (owner_id) references people'] : []),
      ],
      { teams: {}, people: {} },
    );
    await thereAndBack(
      app,
      'insert into teams values (1, null)',
      'insert into people values (1, 1)',
      'update teams set owner_id = 1',
    );
    await thereAndBack(app, 'delete from teams');
  });

  it('gives a row its key back, with the rows that followed it', async () => {
    const app = await captured(t);
    const move = (from, to) => `update projects set id = ${to} where id = ${from}`;
    await thereAndBack(app, move(1, 5), move(5, 6));
    await thereAndBack(app, move(2, 0), move(6, 2), move(0, 6));
  });

  it('swaps keys back with their hidden columns, and with rows that refer to another column', async () => {
    const app = await captured(
      t,
      [
        'create table users (id integer primary key, code integer unique, password text)',
        'create table badges (id integer primary key, code integer references users (code) on update set null)',
        `insert into users values (1, 10, 'one'), (2, 20, 'two'), (3, 30, null), (4, 40, null)`,
        'insert into badges values (1, 10), (2, 20)',
      ],
      { users: {}, badges: {} },
    );
    const swap = (column, a, b) =>
      [
        [a, 0],
        [b, a],
        [0, b],
      ].map(([from, to]) => `update users set ${column} = ${to} where ${column} = ${from}`);
    await thereAndBack(app, ...swap('id', 1, 2));
    await thereAndBack(app, ...swap('code', 30, 40));
    await thereAndBack(app, ...swap('code', 10, 20));
  });

  it('leaves the rows of a table that is left out with their parents, through a swap', async () => {
    const app = await captured(
      t,
      [
        'create table users (id integer primary key, code integer unique)',
        'create table badges (id integer primary key, code integer references users (code) on update cascade)',
        'insert into users values (1, 10), (2, 20)',
        'insert into badges values (1, 10), (2, 20)',
      ],
      { users: {}, badges: false },
    );
    const set = (id, code) => `update users set code = ${code} where id = ${id}`;
    await thereAndBack(app, set(1, 0), set(2, 10), set(1, 20));
  });

  it('finds a missing parent that the database would tell of only at the commit', async () => {
    const app = await table(
      'above integer references things deferrable initially deferred',
      '(1, null), (2, 1)',
    );
    const [id, actionId] = [
      await app.act('delete from things where id = 2'),
      await app.act('delete from things'),
    ];
    expect(await conflictsOf(t, app, id)).to.eql(
      [2, 1].map((one) => ({ table: 'things', key: { id: one }, actionId })),
    );
  });

  it('names the row that a partial index sees, and the constraint of a check', async () => {
    const app = await table(
      'name text, low integer, high integer, constraint in_order check (low <= high)',
      `(1, 'a', 1, 5), (2, 'a', 0, 5), (3, 'b', 1, 5)`,
      'create unique index live_names on things (name) where low > 0',
    );
    const id = await app.act('delete from things where id = 1');
    await app.act(`update things set name = 'a' where id = 3`);
    expect((await conflictsOf(t, app, id)).map(({ key }) => key.id)).to.eql([1, 3]);
    const raised = await app.act('update things set high = 9 where id = 3');
    await app.act('update things set low = 8 where id = 3');
    await conflictsOf(t, app, raised, /in_order/);
  });

  if (t.postgres) return;

  it('replaces no row through a conflict clause', async () => {
    const app = await table('name text unique on conflict replace', `(1, 'a'), (2, 'b')`);
    const id = await app.act('delete from things where id = 1');
    await app.act(`update things set name = 'a'`);
    await conflictsOf(t, app, id, /unique/);
  });

  it('minds foreign keys that are not enforced, and leaves orphans as they were', async () => {
    const app = await captured(t);
    await app.knex.raw('pragma foreign_keys = off');
    const id = await app.act('delete from tasks where id = 3');
    await thereAndBack(app, 'delete from projects');
    await conflictsOf(t, app, id, /that is gone/);
    await thereAndBack(app, 'delete from tasks where id = 1');
  });

  it('refuses text that it could not write back as it was', async () => {
    const app = await table('name text', `(1, cast(x'61ff' as text)), (2, '\ufffd')`);
    await refusedRevert(
      t,
      app,
      await app.act('delete from things where id = 1'),
      'NOT_REVERTIBLE',
      /UTF-8/,
    );
    await thereAndBack(app, 'delete from things where id = 2');
  });
});

onEachDatabase("an automatic undo, among the app's triggers", (t) => {
  const count = (by, row) => `update projects set open = open + ${by} where id = ${row}.project_id`;
  const withTriggers = (...triggers) =>
    captured(t, [...PROJECTS, ...triggers.flatMap((one, at) => trigger(t, `app${at}`, ...one))]);

  it("quotes a trigger's refusal, whatever its code, unless that may hold a kept value", async () => {
    const raise = t.postgres
      ? `raise 'No %', new.note using errcode = 'U0001'`
      : `select raise(abort, 'No hush')`;
    for (const keep of [[], ['note']]) {
      const table = `notes${keep.length}`;
      const schema = [
        `create table ${table} (id integer primary key, note text)`,
        `insert into ${table} values (1, 'hush')`,
        ...trigger(t, `guard_${table}`, `insert on ${table}`, raise),
      ];
      const app = await captured(t, schema, { [table]: { keep } });
      const message = keep.length > 0 ? /^(?!.*hush).*a trigger's error/ : /No hush/;
      await conflictsOf(t, app, await app.act(`delete from ${table}`), message);
    }
  });

  it('leaves a counter right', async () => {
    const app = await withTriggers(
      ['insert on tasks', count(1, 'new')],
      ['delete on tasks', count(-1, 'old')],
    );
    await thereAndBack(app, 'insert into tasks (id, project_id) values (8, 1), (9, 1)');
    await thereAndBack(app, 'delete from projects where id = 1');
  });

  it('takes back what a trigger does only during the undo, unless there is later work', async () => {
    const app = await withTriggers(['insert on tasks', count(1, 'new')]);
    await thereAndBack(app, 'delete from tasks where id = 1');
    const id = await app.act('delete from tasks where id = 2');
    const actionId = await app.act('insert into tasks (id, project_id) values (9, 1)');
    expect(await conflictsOf(t, app, id, /trigger/)).to.eql([
      { table: 'projects', key: { id: 1 }, column: 'open', actionId },
    ]);
  });

  it('removes the row that a trigger adds beside the one that comes back', async () => {
    const first = `insert into tasks (id, project_id) select coalesce(max(id), 0) + 100, new.id from tasks`;
    await thereAndBack(
      await withTriggers(['insert on projects', first]),
      'delete from projects where id = 1',
    );
  });

  it('refuses where a trigger keeps a column from its value', async () => {
    const app = await captured(t);
    const bump = 'update projects set open = open + 1 where id = new.id';
    const statements = t.postgres
      ? [
          'create function bump() returns trigger language plpgsql as $$ begin new.open = old.open + 1; return new; end $$',
          'create trigger bump before update on projects for each row execute function bump()',
        ]
      : trigger(t, 'bump', 'update on projects', bump);
    for (const statement of statements) await app.knex.raw(statement);
    const id = await app.act(`update projects set name = 'Flat' where id = 1`);
    expect(await conflictsOf(t, app, id, /`ignore`/)).to.eql([
      { table: 'projects', key: { id: 1 }, column: 'open' },
    ]);
  });
});

onPostgres('an automatic undo, racing a write that has yet to commit', (t) => {
  const RACES = {
    'changes the column': [rename('Mop'), rename('Dust')],
    'adds a dependant': [
      'insert into projects (id) values (9)',
      'insert into tasks (id, project_id) values (9, 9)',
    ],
    'takes the key': ['delete from tasks where id = 1', 'insert into tasks (id) values (1)'],
    'deletes the parent': ['delete from tasks where id = 3', 'delete from projects where id = 2'],
  };
  for (const [what, [first, racing]] of Object.entries(RACES)) {
    it(`waits for one that ${what}, and refuses`, async () => {
      const { runtime, knex, act } = await captured(t);
      const id = await act(first);
      const trx = await t.connect().transaction();
      await trx.raw(racing);
      const written = await trx('tasks').orderBy('id');
      const reverting = refused(runtime.revert(id), 'REVERT_CONFLICT');
      const waiting = knex('pg_stat_activity').whereRaw(
        `datname = current_database() and wait_event_type = 'Lock'`,
      );
      await eventually(() => waiting.clone().first()).finally(() => trx.commit());
      await reverting;
      expect(await knex('tasks').orderBy('id')).to.eql(written);
    });
  }
});

onPostgres('an automatic undo on PostgreSQL', (t) => {
  describe('under row-level security', () => {
    async function restricted(tasks) {
      const app = await captured(t, PROJECTS, { projects: {}, tasks });
      const role = `tenant_${randomBytes(6).toString('hex')}`;
      t.onClose(() => t.knex.raw(`drop owned by ${role}; drop role ${role}`));
      await t.knex.raw(`create role ${role}; grant usage on schema public to ${role};
        grant all on all tables in schema public to ${role};
        grant all on all sequences in schema public to ${role};
        alter table tasks enable row level security; create policy own on tasks using (note is null)`);
      const knex = t.connect({ connection: t.urlWith({ role }) });
      return { ...app, runtime: t.runtime({ knex }) };
    }

    beforeEach(function () {
      if (throughPgBouncer) this.skip();
    });

    it('lets no cascade reach a hidden row of a table that is left out', async () => {
      const app = await restricted(false);
      const id = await app.act('insert into projects (id) values (7)');
      await t.knex('tasks').insert({ id: 9, note: 'theirs', project_id: 7 });
      await refusedRevert(t, app, id, 'NOT_REVERTIBLE', /'tasks' that row-level security hides/);
      await t.knex('tasks').where({ id: 9 }).delete();
      await app.runtime.revert(id);
    });

    it('refuses what a policy denies', async () => {
      const app = await restricted({});
      const id = await app.act(`update tasks set note = 'theirs'`, 'delete from tasks');
      await app.runtime.revert(id);
      await t.knex('tasks').update({ note: 'theirs' });
      const denied = await app.act('delete from tasks');
      await refusedRevert(t, app, denied, 'NOT_REVERTIBLE', /violates row-level security/);
    });
  });

  it('moves a row back to its partition, with its identity', async () => {
    const app = await captured(
      t,
      [
        'create table logs (id integer generated always as identity, year integer, primary key (id, year)) partition by list (year)',
        ...[1, 2].map(
          (year) => `create table logs${year} partition of logs for values in (${year})`,
        ),
        `create table marks (id integer primary key, log integer, year integer,
          foreign key (log, year) references logs on update cascade on delete cascade)`,
        'insert into logs (year) values (1)',
        'insert into marks values (1, 1, 1)',
      ],
      { logs: {}, marks: {} },
    );
    await thereAndBack(app, 'update logs set year = 2');
    await thereAndBack(app, 'truncate logs cascade');
  });

  it('says why a row with a dependant cannot have its old identity', async () => {
    const app = await captured(
      t,
      [
        'create table teams (id integer generated always as identity primary key, code text unique)',
        'create table seats (id integer primary key, team text references teams (code) on delete cascade)',
        `insert into teams (code) values ('a'); insert into seats values (1, 'a')`,
      ],
      { teams: {}, seats: {} },
    );
    const id = await app.act('update teams set id = default');
    await conflictsOf(t, app, id, /'id' is GENERATED ALWAYS.*a row of 'seats' refers to it/);
    await t.knex.raw('alter table teams alter id set generated by default');
    await app.runtime.revert(id);
    expect(await t.knex('teams')).to.eql([{ id: 1, code: 'a' }]);
    expect(await t.knex('seats')).to.eql([{ id: 1, team: 'a' }]);
  });

  it('swaps ranges back that may not overlap', async () => {
    const app = await captured(
      t,
      [
        'create table stays (id integer primary key, days int4range not null, exclude using gist (days with &&))',
        `insert into stays values (1, '[1,5)'), (2, '[5,9)')`,
      ],
      { stays: {} },
    );
    await thereAndBack(
      app,
      'delete from stays',
      `insert into stays values (1, '[5,9)'), (2, '[1,5)')`,
    );
  });

  it('counts in what a deferred trigger does at the commit', async () => {
    const app = await captured(t, [
      ...PROJECTS,
      'create function tally() returns trigger language plpgsql as $$ begin update projects set open = open + 1; return null; end $$',
      'create constraint trigger tally after insert or delete on tasks initially deferred for each row execute function tally()',
    ]);
    await thereAndBack(app, 'delete from tasks where id = 1');
  });
});
