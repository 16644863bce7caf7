import { expect } from 'chai';
import { ok } from 'rdux';
import { captureTables, uncaptureTables } from 'rdux/migrations';
import { action, refused, seeded, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const FILTERED = '[FILTERED]';

const write = action('write', async (_, { db, opts }) => ok(void (await opts.task(db))));

/** Performs `task` as an action, and gives the record's id. */
async function act(runtime, task, performer = write) {
  return (await runtime.perform(performer, {}, { opts: { task } })).action.id;
}

/** A time that no change shares. */
async function instant() {
  await sleep(3);
  const time = new Date();
  await sleep(3);
  return time;
}

async function all(reader, filter) {
  const items = [];
  for (let cursor = null, first = true; first || cursor; first = false) {
    const page = await reader.find({ ...filter, cursor });
    items.push(...page.items);
    cursor = page.cursor;
  }
  return items;
}

const brief = ({ type, key, before, after }) => [type, key, before, after];
const idsOf = (items) => items.map(({ id }) => id);

onEachDatabase('runtime.changes', (t) => {
  let runtime;
  const items = () => t.knex('items');
  const found = async (filter) =>
    (await runtime.changes.find({ order: 'oldest', ...filter })).items;
  beforeEach(async () => {
    await captureTables(t.knex, { items: {} });
    runtime = t.runtime();
  });

  it('gives each change with its action, or with none', async () => {
    const id = await act(runtime, (db) => db('items').insert({ id: 7, name: 'a' }));
    await items().update({ value: 2 });
    await items().delete();
    const changes = await found({});
    expect(changes.map(brief)).to.deep.equal([
      ['insert', { id: 7 }, null, { id: 7, name: 'a', value: null }],
      ['update', { id: 7 }, { value: null }, { value: 2 }],
      ['delete', { id: 7 }, { id: 7, name: 'a', value: 2 }, null],
    ]);
    const [first] = changes;
    expect(first).to.have.all.keys('id table key type before after actionId createdAt'.split(' '));
    expect(first).to.include({ table: 'items', actionId: id });
    expect(+first.createdAt).to.be.closeTo(Date.now(), 60_000);
    expect(await runtime.changes.get(first.id)).to.deep.equal(first);
    for (const unknown of ['999', id, '', undefined])
      expect(await runtime.changes.get(unknown)).to.equal(null);
    expect(await found({ actionId: id.toUpperCase() })).to.deep.equal([first]);
    expect(await found({ actionId: null })).to.deep.equal(changes.slice(1));
    expect(await runtime.changes.query().orderBy('id').first()).to.have.all.keys(
      'id table_name type action_id created_at'.split(' '),
    );
  });

  it('pages through every combination of filters, in both orders', async () => {
    await t.knex.schema.createTable('notes', (table) => table.increments());
    await captureTables(t.knex, { notes: {} });
    const marks = [];
    let actionId;
    for (const round of [0, 1, 2]) {
      marks.push(await instant());
      await items().insert(times(3, (at) => ({ name: `${round} ${at}` })));
      const id = await act(runtime, async (db) => {
        await db('items').update({ value: round });
        await db('notes').insert({ id: round + 1 });
      });
      if (round === 1) actionId = id;
    }
    const everything = await found({ limit: 1000 });
    expect(everything).to.have.length(30);
    const tests = [
      [
        [{ table: 'items' }, ({ table }) => table === 'items'],
        [{ table: 'items', key: 1 }, ({ table, key }) => table === 'items' && key.id === 1],
      ],
      [
        [{ actionId }, (one) => one.actionId === actionId],
        [{ actionId: null }, (one) => !one.actionId],
      ],
      [
        [
          { since: marks[1], until: marks[2] },
          ({ createdAt }) => createdAt >= marks[1] && createdAt < marks[2],
        ],
      ],
    ];
    const combinations = tests.reduce(
      (sofar, choices) => sofar.flatMap((one) => [one, ...choices.map((more) => [...one, more])]),
      [[]],
    );
    for (const combination of combinations) {
      const filter = Object.assign({ limit: 4 }, ...combination.map(([part]) => part));
      const expected = idsOf(
        everything.filter((one) => combination.every(([, holds]) => holds(one))),
      );
      const [oldest, newest] = [{ ...filter, order: 'oldest' }, filter];
      expect(idsOf(await all(runtime.changes, oldest)), JSON.stringify(filter)).to.deep.equal(
        expected,
      );
      expect(idsOf(await all(runtime.changes, newest))).to.deep.equal(expected.toReversed());
    }
    const streamed = [];
    for await (const change of runtime.changes.iterate({ table: 'notes', limit: 2 }))
      streamed.push(change);
    expect(streamed.map(({ key }) => key.id)).to.deep.equal([3, 2]);
  });

  it('refuses a filter that makes no sense', async () => {
    for (const [filter, message] of [
      [{ key: 7 }, /with `table`/],
      [{ table: 'items', key: { uid: 7 } }, /\{ id \}/],
      [{ table: 'items', key: { id: 7, name: 'a' } }, /\{ id \}/],
      [{ table: 'items', key: null }, /\{ id \}/],
      [{ table: 7 }, /`table`/],
      [{ actionId: 'x' }, /UUID/],
      [{ tabel: 'items' }, /no filter `tabel`/],
      [{ cursor: 'x' }, /cursor/],
      [{ table: 'items', cursor: '1.2026-13-45T00:00:00.000Z' }, /cursor/],
      [{ since: 'whenever' }, /since/],
    ])
      await refused(runtime.changes.find(filter), 'INVALID_FILTER', message);
    for (const table of ['nothing', 'a.b.c.d', 'a"\0', '.'])
      expect(await found({ table, key: 1 })).to.deep.equal([]);
  });

  it('finds a row by any form of its key, and nothing by an impossible one', async () => {
    const uuid = '0b9ad1f2-6c1e-4a4e-9d55-0123456789ab';
    const time = new Date('2026-03-01T12:00:00.123Z');
    const odd = 'a"\\\n\u0001é😀';
    const cases = [
      ['bigint', '9007199254740993', [9007199254740993n], ['9007199254740992', '1e30', 'x', 1.5]],
      ['integer', 7, ['7', 7n, [7], '{"id":7}'], [2 ** 40, '7x', '', 'a\0']],
      ['uuid', uuid, [uuid.toUpperCase()], ['x', 7]],
      ['text', odd, [], ['a', 7]],
      ['text', '7', [7], ['07']],
      ['date', '2026-03-01', [new Date('2026-03-01')], ['2026-02-30', 'x']],
      [t.postgres ? 'timestamptz' : 'datetime', time, [time.toISOString()], ['x']],
      [t.postgres ? 'bytea' : 'blob', Buffer.from([0, 255]), ['\\x00ff'], [Buffer.from([0])]],
      ['numeric(5, 2)', 1.5, ['1.5'], [1.504, 'x', 1e9]],
    ];
    for (const [at, [type, id, alike, others]] of cases.entries()) {
      const table = `keyed${at}`;
      await t.knex.raw(`create table ${table} (id ${type} primary key)`);
      await captureTables(t.knex, { [table]: {} });
      await t.knex(table).insert({ id });
      const [change] = await found({ table });
      await act(runtime, async (db) => {
        for (const key of [id, { id }, change.key, ...alike])
          expect(await found({ table, key }), `${type} ${String(key)}`).to.deep.equal([change]);
        for (const key of others)
          expect(await found({ table, key }), `${type} ${String(key)}`).to.deep.equal([]);
        await db('items').insert({ name: table });
      });
      await t.knex.schema.dropTable(table);
      if (typeof id !== 'number') expect(await found({ table, key: id }), type).to.have.length(1);
    }
  });

  it('takes a composite key in any order, under the names of the app', async () => {
    await t.knex.raw(
      'create table team_seats (team_id integer, "2" text, seat_name text, primary key (team_id, "2"))',
    );
    const camel = (name) => name.replace(/_(\w)/g, (_, letter) => letter.toUpperCase());
    const knex = t.connect({
      wrapIdentifier: (name, wrap) =>
        wrap(name.replace(/[A-Z]/g, (one) => `_${one.toLowerCase()}`)),
      postProcessResponse: (rows) =>
        Array.isArray(rows)
          ? rows.map((row) =>
              Object.fromEntries(Object.entries(row).map(([k, v]) => [camel(k), v])),
            )
          : rows,
    });
    await captureTables(knex, { teamSeats: {} });
    runtime = t.runtime({ knex });
    const row = { teamId: 1, 2: 'b', seatName: 'x' };
    const id = await act(runtime, (db) => db('teamSeats').insert(row));
    for (const key of [{ 2: 'b', teamId: '1' }, { team_id: 1n, 2: 'b' }, [1, 'b'], '[1,"b"]']) {
      expect((await found({ table: 'teamSeats', key })).map(brief)).to.deep.equal([
        ['insert', { teamId: 1, 2: 'b' }, null, row],
      ]);
      expect(await runtime.changes.rowAt('teamSeats', key, new Date())).to.deep.equal(row);
      const resource = { type: 'teamSeats', id: key };
      expect(idsOf((await runtime.actions.find({ resource })).items)).to.deep.equal([id]);
    }
  });

  it('shows a change of key as one update, in the history of both keys', async () => {
    await items().insert({ id: 1, name: 'a', value: 1 });
    const before = await instant();
    await items().update({ id: 2, value: 5 });
    const move = ['update', { id: 2 }, { id: 1, value: 1 }, { id: 2, value: 5 }];
    for (const filter of [{}, { table: 'items' }])
      expect((await found(filter)).slice(1).map(brief)).to.deep.equal([move]);
    expect((await found({ table: 'items', key: 2 })).map(brief)).to.deep.equal([move]);
    expect(brief((await found({ table: 'items', key: 1 }))[1])).to.deep.equal(
      move.with(1, { id: 1 }),
    );
    const at = (key, time) => runtime.changes.rowAt('items', key, time);
    expect([await at(1, before), await at(2, before)]).to.deep.equal([
      { id: 1, name: 'a', value: 1 },
      null,
    ]);
    const after = await instant();
    expect([await at(1, after), await at(2, after)]).to.deep.equal([
      null,
      { id: 2, name: 'a', value: 5 },
    ]);
  });

  it('filters secrets as it reads, and leaves other values as they are', async () => {
    await t.knex.schema.createTable('users', (table) => {
      table.string('code').primary();
      for (const name of ['iban', 'hash', 'password', 'phone', 'nickname']) table.text(name);
      table.json('settings');
      table.binary('photo');
      table.bigInteger('big');
      table.timestamp('seen');
    });
    await captureTables(t.knex, { users: { hide: ['iban'], keep: ['hash'] } });
    const seen = new Date('2026-03-01T12:00:00.123Z');
    const plain = { photo: Buffer.from([1, 2]), big: '9007199254740993', seen, iban: null };
    const settings = '{"theme":"dark","apiKey":"q7Xr2Lm9Vb4Tz8Kc5Wd3","n":[12345678901234567890]}';
    const secret = { code: 'c0de', hash: 'h4sh', password: 'hunter2', phone: '555', nickname: 'n' };
    const careful = action('careful', write.call, { filter: ['nickname'] });
    const outer = (db) => act(runtime, () => db('users').insert({ ...plain, ...secret, settings }));
    await act(runtime, outer, careful);
    await captureTables(t.knex, { users: { hide: ['iban'], keep: ['hash', 'code'] } });

    const { changes } = t.runtime({ filter: ['phone'], register: [careful] });
    const shown = {
      ...plain,
      ...Object.fromEntries(Object.keys(secret).map((name) => [name, FILTERED])),
      settings: { theme: 'dark', apiKey: FILTERED, n: ['12345678901234567890'] },
    };
    expect((await changes.find({ table: 'users', key: 'c0de' })).items.map(brief)).to.deep.equal([
      ['insert', { code: FILTERED }, null, shown],
    ]);
    for (const time of [await instant(), new Date(Date.now() + 1000)])
      expect(await changes.rowAt('users', 'c0de', time)).to.deep.equal(shown);
  });

  it('hides a value that its row names as a secret, also in an update', async () => {
    await t.knex.raw('create table settings (id integer primary key, name text, value text)');
    await t.knex('settings').insert([
      { id: 1, name: 'api_token', value: 'q7Xr2Lm9Vb4Tz8Kc5Wd3' },
      { id: 2, name: 'theme', value: 'dark' },
    ]);
    await captureTables(t.knex, { settings: {} });
    await t.knex('settings').update({ value: 'Vb4Tz8Kc5Wd3q7Xr2Lm9' });
    const olds = async () =>
      (await found({ table: 'settings', limit: 2 })).map(({ before }) => before.value);
    expect(await olds()).to.have.members([FILTERED, 'dark']);
    await t.knex('settings').delete();
    expect(await olds()).to.have.members([FILTERED, 'dark']);
  });

  it('goes on reading after the table is altered, uncaptured and dropped', async () => {
    await t.knex.raw(
      'create table things (id integer primary key, a text, b text, c text, d text)',
    );
    await captureTables(t.knex, { things: {} });
    const row = { id: 1, a: 'yes please', b: 'not json', c: 'gone', d: 'soon' };
    await t.knex('things').insert(row);
    if (t.postgres) {
      await t.knex.raw(`alter table things alter a type boolean using true,
        alter b type jsonb using '{}', alter d type float using 1, drop c`);
    }
    await captureTables(t.knex, { things: { hide: ['d'] } });
    await uncaptureTables(t.knex, ['things']);
    const first = async () => (await found({ table: 'things', key: 1 }))[0].after;
    expect(await first()).to.deep.equal({ ...row, d: FILTERED });
    await t.knex.schema.dropTable('things');
    expect(await first()).to.deep.equal({ ...row, id: t.postgres ? '1' : 1, d: FILTERED });
  });
});

onEachDatabase('changes.rowAt', (t) => {
  const items = () => t.knex('items');
  const at = (key, time) => t.runtime().changes.rowAt('items', key, time);

  it('gives every earlier state of rows that are written at random', async () => {
    await items().insert([
      { id: 1, name: 'old' },
      { id: 2, name: 'older' },
    ]);
    await captureTables(t.knex, { items: {} });
    const random = seeded(13);
    const pick = (count) => 1 + Math.floor(random() * count);
    const states = [];
    for (let step = 0; step < 24; step++) {
      const rows = await items();
      states.push([await instant(), rows]);
      const [id, other] = [pick(3), pick(3)];
      const has = (key) => rows.some((row) => row.id === key);
      const writes = [
        { name: `n${step}` },
        { value: step % 2 ? step : null },
        !has(other) && { id: other },
      ];
      const change = writes[pick(3) - 1];
      if (!has(id)) await items().insert({ id, value: step });
      else await (change ? items().where({ id }).update(change) : items().where({ id }).delete());
    }
    const { changes } = t.runtime();
    for (const [time, rows] of states) {
      for (const id of [1, 2, 3])
        expect(await changes.rowAt('items', id, time)).to.deep.equal(
          rows.find((row) => row.id === id) ?? null,
        );
    }
  });

  it('counts a change as made at its own time, however long the history', async () => {
    await captureTables(t.knex, { items: {} });
    await items().insert({ id: 1, name: 'a', value: 0 });
    const bump = (count) =>
      t.knex.transaction(async (trx) => {
        for (let done = 0; done < count; done++) await trx('items').increment('value');
      });
    await bump(250);
    const [{ createdAt }] = (await t.runtime().changes.find()).items;
    await instant();
    await bump(520);
    await items().update({ name: 'b' });
    expect(await at(1, createdAt)).to.deep.equal({ id: 1, name: 'a', value: 250 });
  });

  it('has no later value of an ignored column, and no column that came later', async () => {
    await captureTables(t.knex, { items: { ignore: ['value'] } });
    await items().insert({ id: 1, name: 'a', value: 1 });
    const then = await instant();
    await items().update({ value: 2 });
    await t.knex.raw('alter table items add column note text');
    await captureTables(t.knex, { items: { ignore: ['value'] } });
    expect(await at(1, then)).to.deep.equal({ id: 1, name: 'a', value: 1 });
    expect(await at(1, new Date(Date.now() + 1000))).to.deep.equal({
      id: 1,
      name: 'a',
      value: 2,
      note: null,
    });
    await items().update({ note: 'x' });
    expect(await at(1, then)).to.deep.equal({ id: 1, name: 'a', value: 1 });
  });

  it('hides what the triggers hide when it reads the table itself', async () => {
    await t.knex.raw('alter table items add column password text');
    await items().insert({ id: 1, name: 'iban', password: 'x' });
    await captureTables(t.knex, { items: { hide: ['name'] } });
    await t.knex.raw('alter table items rename column name to label');
    const { changes } = t.runtime({ defaultFilter: false });
    expect(await changes.rowAt('items', 1, await instant())).to.deep.equal({
      id: 1,
      label: FILTERED,
      value: null,
      password: FILTERED,
    });
  });

  it('refuses a time at which the table was not captured', async () => {
    await items().insert({ id: 1, name: 'a' });
    const early = await instant();
    await refused(at(1, early), 'HISTORY_MISSING', /not captured/);
    await captureTables(t.knex, { items: {} });
    await items().insert({ id: 2, name: 'b' });
    await refused(at(1, early), 'HISTORY_MISSING', /capture began/);
    expect(await at(2, early)).to.equal(null);

    const captured = await instant();
    await uncaptureTables(t.knex, ['items']);
    await items().update({ value: 9 });
    const gap = await instant();
    expect(await at(2, captured)).to.deep.equal({ id: 2, name: 'b', value: null });
    await refused(at(1, captured), 'HISTORY_MISSING');
    await refused(at(2, gap), 'HISTORY_MISSING', /stopped/);

    await captureTables(t.knex, { items: {} });
    await refused(at(2, gap), 'HISTORY_MISSING', /capture began/);
    expect(await at(2, await instant())).to.deep.equal({ id: 2, name: 'b', value: 9 });
    await refused(at(2, 'whenever'), 'INVALID_FILTER', /time/);
  });
});

onPostgres('changes.rowAt beside a writer', (t) => {
  it('never mixes two states', async () => {
    await t.knex('items').insert([{ id: 1, name: '0', value: 0 }]);
    await captureTables(t.knex, { items: {} });
    const { changes } = t.runtime();
    const then = await instant();
    let writing = true;
    const writer = (async () => {
      for (let value = 1; writing; value++)
        await t.knex('items').update({ name: `${value}`, value });
    })();
    try {
      for (let round = 0; round < 15; round++) {
        expect(await changes.rowAt('items', 1, then)).to.deep.equal({ id: 1, name: '0', value: 0 });
        const { name, value } = await changes.rowAt('items', 1, new Date());
        expect(name).to.equal(`${value}`);
      }
    } finally {
      writing = false;
      await writer;
    }
  });
});

onEachDatabase('actions by a captured row', (t) => {
  it('merges them with those that tracked it, each once, in the order of the changes', async () => {
    await t.knex('items').insert([
      { id: 1, value: 0 },
      { id: 2, value: 0 },
    ]);
    await captureTables(t.knex, { items: {} });
    const runtime = t.runtime();
    const bump = (db, id = 1) => db('items').where({ id }).increment('value');
    const tracking = action('tracking', async (_, { db, opts, track }) => {
      await opts.task(db);
      return ok(track('items', { before: { id: 1 }, after: { id: 1 } }));
    });
    const ids = [];
    for (let round = 0; round < 2; round++) {
      ids.push(
        await act(runtime, async (db) => [await bump(db), await bump(db, 2), await bump(db)]),
      );
      ids.push(await act(runtime, () => null, tracking));
      await bump(t.knex);
      await act(runtime, (db) => bump(db, 2));
      ids.push(await act(runtime, bump, tracking));
      const child = async () => ids.push(await act(runtime, bump));
      const parent = await act(runtime, async (db) => [
        await bump(db),
        await child(),
        await bump(db),
      ]);
      ids.push(parent);
      await thrownBy(act(runtime, (db) => bump(db).then(() => Promise.reject(new Error('no')))));
    }
    for (const limit of [1, 3, 50]) {
      const filter = { resource: { type: 'items', id: '1' }, limit };
      expect(idsOf(await all(runtime.actions, { ...filter, order: 'oldest' }))).to.deep.equal(ids);
      expect(idsOf(await all(runtime.actions, filter))).to.deep.equal(ids.toReversed());
      expect(await all(runtime.actions, { ...filter, name: 'write' })).to.have.length(6);
    }
    for (const id of ['x', [1, 2], { other: 1 }])
      expect(await all(runtime.actions, { resource: { type: 'items', id } })).to.deep.equal([]);
  });
});

onEachDatabase('query plans for many changes', (t) => {
  /** One action and one row have most of them, and all are of one moment. */
  beforeEach(async () => {
    await captureTables(t.knex, { items: {} });
    const numbers =
      'with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 10000)';
    const uuid = (n) =>
      t.postgres
        ? `('00000000-0000-7000-8000-' || lpad(${n}::text, 12, '0'))::uuid`
        : `'00000000-0000-7000-8000-' || printf('%012d', ${n})`;
    const time = `'2020-01-01T00:00:00.000Z'`;
    await t.knex
      .raw(`${numbers} insert into rdux_actions (id, name, status, payload_sanitized, meta, created_at, commit_order)
      select ${uuid('n')}, 'name', 'ok', false, '{}', ${time}, n from numbers`);
    for (const [key, actionId] of [
      ['n', uuid(1)],
      ['1', uuid('n')],
      ['n', 'null'],
    ]) {
      await t.knex
        .raw(`${numbers} insert into rdux_changes (table_name, row_key, type, before_row, after_row, layout, action_id, created_at)
        select 'items', '{"id":"${t.postgres ? '' : 'i'}' || ${key} || '"}', 'update', '{}', '{}', '', ${actionId}, ${time} from numbers`);
    }
    await t.knex.raw('analyze');
  });

  const rowsRead = (node) =>
    Math.max(
      (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops'],
      ...(node.Plans ?? []).map(rowsRead),
    );

  it('reads little more than a page', async () => {
    const { actions, changes } = t.runtime();
    for (const order of ['newest', 'oldest']) {
      for (const [reader, filter] of [
        [changes, { table: 'items' }],
        [changes, { table: 'items', key: 1 }],
        [changes, { actionId: '00000000-0000-7000-8000-000000000001' }],
        [changes, { actionId: null, since: '2019-01-01', until: '2021-01-01' }],
        [actions, { resource: { type: 'items', id: 1 } }],
      ] as const) {
        const { cursor } = await reader.find({ ...filter, order });
        const sent = [];
        const listen = (statement) => sent.push(statement);
        t.knex.on('query', listen);
        expect((await reader.find({ ...filter, order, cursor })).items).to.have.length(50);
        t.knex.off('query', listen);
        const reads = sent.filter(({ sql }) => sql.includes('from rdux_changes'));
        expect(reads).not.to.have.length(0);
        for (const { sql, bindings } of reads) {
          const explain = t.postgres ? 'explain (analyze, format json)' : 'explain query plan';
          const plan = await t.knex.raw(`${explain} ${sql.replace(/\$\d+/g, '?')}`, bindings);
          if (t.postgres)
            expect(rowsRead(plan.rows[0]['QUERY PLAN'][0].Plan), sql).to.be.below(500);
          else expect(JSON.stringify(plan), sql).not.to.match(/SCAN (rdux_|change|later|own)/);
        }
      }
    }
  });
});
