import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import * as rdux from 'rdux';
import { protectTable } from 'rdux/migrations';
import { z } from 'zod';
import { define } from '../formats/app';
import { columnsWith } from '../retention/scan';
import { action, boom, gate, newKey, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const { defineEntity, defineEvent, defineReactor, ok } = rdux;
const NAME = 'Zenobia';
const ERASED = { name: 'erased' };
const people = defineEntity({ name: 'person', table: 'people', ignore: ['last_search'] });
const event = (name, more) => defineEvent({ entity: people, name, ...more });
const set = event('set');
const logged = event('logged', { apply: () => ({}) });

async function createPeople(knex) {
  await knex.schema.createTable('people', (table) => {
    table.increments();
    for (const name of ['name', 'tax_id', 'slug', 'title', 'last_search']) table.text(name);
    table.text('email').unique();
    table.text('kind').notNullable().defaultTo('person');
    table.timestamp('born');
    table.jsonb('profile');
    table.integer('lock_version').notNullable().defaultTo(0);
  });
  await protectTable(knex, 'people', { ignore: ['last_search'] });
}

function setUp(t, register = [], options = {}) {
  const runtime = t.runtime({ register: [set, logged, register], ...options });
  const handle = runtime.entity(people);
  const named = () => columnsWith(/zenobia/i, t.knex, options.keys);
  const write = (task) => handle.enableWrites((db) => task(db('people')));
  const row = async () => ({
    ...(await handle.get(1)),
    last_search: undefined,
    lastSearch: undefined,
  });
  return {
    runtime,
    handle,
    named,
    write,
    emit: (type, data, more) => runtime.emit(type, { id: 1, data, ...more }),

    /** Redacts row 1, and checks all that is promised of that. */
    async redacts(values) {
      expect(await named()).to.have.length.above(0);
      const report = await handle.redact(1, values);
      expect([await named(), report.remaining]).to.deep.equal([[], []]);
      expect(JSON.stringify(await t.knex('people').where({ id: 1 }))).not.to.match(/zenobia/i);
      expect(await handle.matchesEvents(1)).to.equal(true);
      const after = await row();
      await write((rows) => rows.where({ id: 1 }).delete());
      await handle.reproject(1, { save: true });
      expect(await row()).to.deep.equal(after);
      return report;
    },

    async refuses(values, message, code = 'INVALID_ARGUMENT', by = handle) {
      const all = () =>
        Promise.all([t.knex('people').orderBy('id'), t.knex('rdux_events').orderBy('id')]);
      const before = await all();
      const error = await refused(by.redact(1, values), code, message);
      expect(await all()).to.deep.equal(before);
      expect(JSON.stringify([error.message, error.cause, await t.actions()])).not.to.match(
        /zenobia/i,
      );
    },
  };
}

onEachDatabase('redact', (t) => {
  beforeEach(() => createPeople(t.knex));

  it('replaces keys at any depth and of any type, runs no reactor, and is recorded', async () => {
    let reactions = 0;
    const counts = defineReactor({
      name: 'counts',
      on: [set],
      sync: true,
      call: () => reactions++,
    });
    const { runtime, handle, emit, redacts } = setUp(t, counts);
    const at = new Date(5);
    await emit(set, { name: NAME, tax_id: '1', born: new Date(0), title: 'Dr' });
    await emit(logged, {
      at,
      list: [{ name: Buffer.from(NAME) }],
      map: new Map([['name', new Set([NAME])]]),
    });
    await emit(set, { title: 'Prof' });
    await runtime.emit(set, { id: 2, data: { name: 'Bystander' } });
    const report = await redacts({ ...ERASED, tax_id: null, born: null });
    expect(report).to.deep.include({ events: 2, entity: await handle.get(1) });
    expect(report.entity).to.include({
      ...ERASED,
      tax_id: null,
      born: null,
      title: 'Prof',
      lock_version: 3,
    });
    expect((await handle.events(1)).map(({ data }) => data)).to.deep.equal([
      { ...ERASED, tax_id: null, born: null, title: 'Dr' },
      { at, list: [ERASED], map: new Map([['name', 'erased']]) },
      { title: 'Prof' },
    ]);
    expect([reactions, (await handle.get(2)).name]).to.deep.equal([3, 'Bystander']);
    expect((await handle.redact(1, ERASED, { meta: { actorId: 'admin' } })).events).to.equal(0);
    expect((await t.actions({ resource: { type: 'person', id: 1 } }))[1]).to.deep.include({
      name: 'rdux.redact',
      status: 'ok',
      payload: { entity: 'person', id: 1, keys: ['name'] },
      meta: { actorId: 'admin' },
    });
  });

  it('encrypts again what was encrypted, and changes nothing without the key', async () => {
    const [old, current] = [newKey('key-1'), newKey('key-2')];
    const taxed = event('taxed', { encrypt: ['tax_id', 'email'] });
    const first = setUp(t, taxed, { keys: [old] });
    await first.write((rows) => rows.insert({ id: 1, name: NAME }));
    await first.emit(taxed, { tax_id: NAME, email: 'kept@example.com' });
    await first.emit(set, { name: NAME });
    const values = { ...ERASED, tax_id: null };
    await first.refuses(values, /key-1/, 'KEY_MISSING', setUp(t).handle);
    // Here, nothing says what `taxed` encrypts.
    await setUp(t, [], { keys: [current, old] }).handle.redact(1, { tax_id: 'none' });
    expect(await t.dump()).not.to.match(/kept@|none/);
    const { redacts } = setUp(t, taxed, { keys: [current, old] });
    expect((await redacts(values)).entity.email).to.equal('kept@example.com');
    expect(await t.dump()).not.to.match(/kept@|key-1:/);
  });

  it('reaches the row as it was before its first event, with the digits of its JSON', async () => {
    const { emit, write, redacts } = setUp(t);
    const profile = `{"big": 9007199254740993, "contact": {"name": "${NAME}"}}`;
    await write((rows) => rows.insert({ id: 1, name: NAME, profile }));
    await emit(set, { title: 'Dr' });
    await redacts(ERASED);
    const { text } = await t.knex('people').first(t.knex.raw('cast(profile as text) as text'));
    expect(text)
      .to.match(/"big": ?9007199254740993\b/)
      .and.include('erased');
  });

  it('follows a key into the columns that `apply` derives from it, and leaves other drift', async () => {
    const renamed = event('renamed', {
      apply: (_row, { name }) => ({ name, slug: name.toLowerCase(), last_search: `${name}?` }),
    });
    const titled = event('titled', {
      apply: (row, { title }) => ({ ...row, title: `${title} ${row.name}` }),
    });
    const { handle, emit, write, redacts } = setUp(t, [renamed, titled]);
    await emit(renamed, { name: NAME });
    await emit(titled, { title: 'Dr' });
    await write((rows) => rows.update({ kind: 'drifted' }));
    const { entity } = await handle.redact(1, { name: 'Gone' });
    expect(entity).to.include({
      slug: 'gone',
      title: 'Dr Gone',
      last_search: 'Gone?',
      kind: 'drifted',
    });
    expect((await handle.reproject(1, { save: true })).kind).to.equal('person');
    await emit(renamed, { name: NAME });
    await redacts(ERASED);
  });

  for (const key of ['name', 'fullName']) {
    it(`follows a key that \`apply\` copies to a column of another name, given '${key}'`, async () => {
      const renamed = event('renamed', {
        apply: (_row, { fullName }) => ({ name: fullName.trim() }),
      });
      const edited = event('edited', { apply: (_row, { field, value }) => ({ [field]: value }) });
      const { handle, emit, redacts } = setUp(t, [renamed, edited]);
      await emit(edited, { field: 'title', value: 'Dr' });
      if (key === 'name') await emit(edited, { field: 'name', value: NAME });
      await emit(renamed, { fullName: ` ${NAME} `, source: 'form' });
      expect((await redacts({ [key]: 'erased' })).entity).to.include({ ...ERASED, title: 'Dr' });
      expect((await handle.events(1)).at(-1).data).to.deep.equal({
        fullName: 'erased',
        source: 'form',
      });
    });
  }

  it('reaches a key in JSON that was given as text, or that `apply` built', async () => {
    const built = event('built', {
      apply: (_row, { who }) => ({ profile: { contacts: [{ name: who }] } }),
    });
    const { handle, emit, redacts } = setUp(t, built);
    await emit(set, { profile: `{"name": "${NAME}", "big": 9007199254740993}` });
    await redacts(ERASED);
    expect((await handle.events(1))[0].data.profile).to.equal(
      '{"name":"erased","big":9007199254740993}',
    );
    await emit(built, { who: NAME });
    expect((await redacts(ERASED)).entity.profile).to.deep.equal({ contacts: [ERASED] });
  });

  it("refuses a key that the row's id is made from", async () => {
    const numbered = event('numbered', { apply: (_row, { number }) => ({ id: number }) });
    const { emit, refuses } = setUp(t, numbered);
    await emit(numbered, { number: 1 });
    await refuses({ number: 2 }, /makes the row's id/);
  });

  it('follows a column into the meta that it was copied from', async () => {
    const signed = event('signed', { apply: (_row, _data, { meta }) => ({ name: meta.user }) });
    const { emit, redacts } = setUp(t, signed);
    await emit(signed, {}, { meta: { user: NAME } });
    await redacts(ERASED);
  });

  it('refuses a column that is computed from keys which would stay', async () => {
    const joined = event('joined', {
      apply: (_row, { first, last }) => ({ name: `${first} ${last}` }),
    });
    const { emit, redacts, refuses, handle } = setUp(t, joined);
    await emit(joined, { first: 'Ada', last: NAME });
    await refuses(ERASED, /computes 'name' from 'first', 'last'/);
    await refuses({ ...ERASED, first: 'x' }, /from 'last'/);
    const values = { ...ERASED, first: 'x', last: 'y' };
    expect((await redacts(values)).entity.name).to.equal('erased');
    expect((await handle.redact(1, values)).events).to.equal(0);
  });

  for (const values of [ERASED, { first: 'erased', last: '' }]) {
    it(`reaches older shapes, given ${Object.keys(values)}`, async () => {
      await setUp(t).runtime.emit(event('renamed'), { id: 1, data: { name: `${NAME} ${NAME}` } });
      const renamed = event('renamed', {
        upcast: [({ name }) => ({ first: name.split(' ')[0], last: name.split(' ')[1] ?? '' })],
        apply: (_row, { first, last }) => ({ name: `${first} ${last}`.trim() }),
      });
      const { redacts, refuses } = setUp(t, renamed);
      await refuses({ name: null }, /'renamed' throws TypeError/);
      expect((await redacts(values)).entity.name).to.equal('erased');
    });
  }

  it("keeps an event's defaults where its schema refuses the new value", async () => {
    await setUp(t).runtime.emit(event('taxed'), { id: 1, data: { tax_id: NAME } });
    const data = z.object({ tax_id: z.string(), title: z.string().default('Dr') });
    const { redacts } = setUp(t, event('taxed', { data }));
    await setUp(t, event('taxed', { data })).handle.reproject(1, { save: true });
    expect((await redacts({ tax_id: null })).entity).to.include({ tax_id: null, title: 'Dr' });
  });

  for (const isDeleted of [false, true]) {
    it(`reaches what the database computed, ${isDeleted ? 'of a deleted row' : 'in the row too'}`, async () => {
      const hidden = t.postgres ? 'md5(name)' : 'hex(name)';
      await t.knex.raw(
        `alter table people add column shout text generated always as (upper(name)) ${t.postgres ? 'stored' : ''}`,
      );
      await t.knex.raw('alter table people add column touched timestamp');
      if (t.postgres) {
        await t.knex.raw(`create function fill() returns trigger language plpgsql as $$ begin
            new.slug = ${hidden.replace('name', 'new.name')}; new.title = 'Dr ' || new.name; return new; end $$;
          create trigger fill before insert or update on people for each row execute function fill()`);
      } else {
        for (const verb of ['insert', 'update of name'])
          await t.knex.raw(`create trigger "fill ${verb}" after ${verb} on people begin
            update people set slug = ${hidden}, title = 'Dr ' || name where id = new.id; end`);
      }
      const { handle, emit, write, named, redacts } = setUp(t);
      const slugs = [];
      for (const name of [NAME, `${NAME} II`]) slugs.push((await emit(set, { name })).entity.slug);
      const hashed = () => columnsWith(new RegExp(slugs.join('|')), t.knex);
      expect(await hashed()).to.deep.equal(['events.extras']);
      if (isDeleted) {
        await write((rows) => rows.delete());
        expect((await handle.redact(1, ERASED)).entity).to.equal(null);
        expect([await t.count('people'), await named()]).to.deep.equal([0, []]);
        await handle.reproject(1, { save: true });
      } else await redacts(ERASED);
      expect([await hashed(), await handle.matchesEvents(1)]).to.deep.equal([[], true]);
      expect(await handle.get(1)).to.include({ shout: 'ERASED', title: 'Dr erased' });
      await refused(handle.redact(1, { shout: '' }), 'INVALID_ARGUMENT', /generated/);
    });
  }

  it('leaves a row equal to its replay where a trigger notes each write', async () => {
    await t.knex.raw(
      t.postgres
        ? `create function touch() returns trigger language plpgsql as
            $$ begin new.born = old.born + interval '1 day'; return new; end $$;
          create trigger touch before update on people for each row execute function touch()`
        : `create trigger touch after update of name on people begin
            update people set born = datetime(born, '+1 day'); end`,
    );
    const { handle, emit } = setUp(t);
    await emit(set, { name: NAME, born: new Date(0) });
    await emit(set, { name: `${NAME} II` });
    expect((await handle.redact(1, ERASED)).entity.born).to.deep.equal(new Date(2 * 86_400_000));
    expect([
      await handle.matchesEvents(1),
      (await handle.reproject(1, { version: 1 })).born,
    ]).to.deep.equal([true, new Date(0)]);
  });

  it('works on a row with no events, an ignored column, and events that are not registered', async () => {
    const { handle, write, named } = setUp(t);
    await write((rows) => rows.insert({ id: 2, name: NAME, last_search: NAME }));
    expect((await handle.redact(2, { ...ERASED, last_search: null })).entity).to.include({
      ...ERASED,
      last_search: null,
      lock_version: 0,
    });

    const gone = event('gone');
    const writer = setUp(t, gone);
    await writer.emit(gone, { name: NAME, title: 'Dr' });
    expect((await handle.redact(1, ERASED)).entity).to.include({ ...ERASED, title: 'Dr' });
    expect([await named(), await writer.handle.matchesEvents(1)]).to.deep.equal([[], true]);
  });

  it('reaches an adopted row, a secret that was withheld, and a column that has been dropped', async () => {
    await t.knex.schema.alterTable('people', (table) => [
      table.text('nick'),
      table.text('reset_token'),
    ]);
    const { handle, write, redacts } = setUp(t);
    await write((rows) =>
      rows.insert({ id: 1, name: NAME, nick: NAME, title: NAME, reset_token: NAME }),
    );
    await handle.adopt(set, { data: ({ name }) => ({ name }) });
    await t.knex.raw('alter table people drop column nick');
    await redacts({ ...ERASED, nick: null, title: '', reset_token: 'none' });
  });

  it("takes a mapped name in the app's spelling or the database's", async () => {
    const camel = (row) =>
      Object.fromEntries(
        Object.entries(row).map(([key, value]) => [
          key.replace(/_(.)/g, (_, c) => c.toUpperCase()),
          value,
        ]),
      );
    const knex = t.connect({
      wrapIdentifier: (name, wrap) => wrap(name.replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`)),
      postProcessResponse: (rows) =>
        Array.isArray(rows) ? rows.map((row) => (Object(row) === row ? camel(row) : row)) : rows,
    });
    const { emit, redacts, refuses } = setUp(t, [], { knex });
    for (const key of ['taxId', 'tax_id']) {
      await emit(set, { taxId: NAME });
      await emit(set, { tax_id: NAME });
      await redacts({ [key]: null });
    }
    await refuses({ taxId: null, tax_id: '' }, /one name/);
  });

  it('names the other keys that still hold an old text, and leaves them', async () => {
    const { handle, emit } = setUp(t);
    await emit(set, { name: NAME, email: 'zenobia@example.com' });
    await emit(logged, { notes: [{ text: `Called ${NAME}` }] });
    expect((await handle.redact(1, ERASED)).remaining).to.deep.equal([
      'data.email',
      'data.notes.text',
      'row.email',
    ]);
  });

  it('refuses what it cannot do, changes nothing, and quotes no old value', async () => {
    const picky = event('picky', {
      apply: (row, { title }) => (title ? { title } : boom(row.name)),
    });
    const { runtime, handle, emit, refuses } = setUp(t, picky);
    await emit(set, { name: NAME, email: 'a' });
    await emit(picky, { title: 'Dr' });
    await runtime.emit(set, { id: 2, data: { email: 'taken' } });
    await runtime.emit(logged, { id: 2, data: { nickname: 'theirs' } });
    await refuses({ title: null }, /'picky' throws Error/);
    await refuses({ ...ERASED, email: 'taken' }, /database refuses.*email/);
    await refuses({ ...ERASED, kind: null }, /database refuses.*kind/);
    await refuses({ ...ERASED, naem: 'x' }, /'naem' is no column/);
    for (const key of ['id', 'lock_version']) await refuses({ [key]: 5 }, /ties the row/);
    for (const values of [{}, undefined, ['name']]) await refuses(values, /takes the keys/);
    await refuses({ name: undefined }, /give null/);
    await refused(handle.redact(1, ERASED, { dryRun: true }), 'INVALID_ARGUMENT', /dryRun/);
    for (const id of [3, 'x', undefined]) await refused(handle.redact(id, ERASED), 'NOT_FOUND');
    expect(await t.statuses()).to.deep.equal(times(4, () => 'rdux.redact failed'));
    // Another row's events have that key, so it is no mistake.
    expect(
      (await handle.redact(1, runInNewContext('({ name: "erased", nickname: null })'))).events,
    ).to.equal(1);
  });

  it('is a part of the action that calls it', async () => {
    const { runtime, handle, emit, named } = setUp(t);
    await emit(set, { name: NAME });
    const forgets = action(
      'forgets',
      async (fails) => (await handle.redact(1, ERASED), fails ? boom() : ok()),
    );
    await thrownBy(runtime.perform(forgets, true));
    expect(await named()).to.deep.equal(['events.data']);
    const { action: parent } = await runtime.perform(forgets, false, { meta: { actorId: 7 } });
    const [child] = await t.actions({ parentId: parent.id });
    expect([await named(), child.name, child.meta.actorId]).to.deep.equal([[], 'rdux.redact', '7']);
    await thrownBy(t.knex('people').update({ name: NAME }));
  });

  it('pages through a long history', async () => {
    const { runtime, emit, redacts } = setUp(t);
    const fills = action('fills', async () => {
      for (let at = 0; at < 505; at++) await emit(set, { name: `${NAME} ${at}` });
      return ok();
    });
    await runtime.perform(fills);
    expect((await redacts(ERASED)).events).to.equal(505);
  });

  it('drops the copy of the row that a later event took', async () => {
    const { handle, emit, redacts } = setUp(t);
    await emit(set, { name: NAME });
    await emit(set, { title: 'Dr' });
    const extras = JSON.stringify({ row: { start: { slug: NAME }, existed: true } });
    await handle.enableWrites((db) => db('rdux_events').where({ version: 2 }).update({ extras }));
    await redacts(ERASED);
  });

  it('comes wholly before or after each emit that races with it', async () => {
    const greeted = event('greeted', { apply: (row) => ({ title: `Dear ${row.name}` }) });
    const { handle, emit, named } = setUp(t, greeted);
    await emit(set, { name: NAME });
    const greet = () => times(4, () => emit(greeted));
    await Promise.all([...greet(), handle.redact(1, ERASED), ...greet()]);
    expect(await handle.get(1)).to.include({ title: 'Dear erased', lock_version: 9 });
    expect([await named(), await handle.matchesEvents(1)]).to.deep.equal([[], true]);
  });
});

onPostgres('redact of a deleted row', (t) => {
  it('is waited for by a restore', async () => {
    await createPeople(t.knex);
    const { runtime, handle, emit, write } = setUp(t);
    await emit(set, { name: NAME });
    await write((rows) => rows.delete());
    const [redacted, release] = [gate(), gate()];
    const holds = action(
      'holds',
      async () => (await handle.redact(1, ERASED), redacted.open(), ok(await release)),
    );
    const holding = runtime.perform(holds);
    await redacted;
    let isRestored = false;
    const restoring = handle.reproject(1, { save: true }).finally(() => (isRestored = true));
    const waiting = () =>
      t
        .knex('pg_stat_activity')
        .where({ wait_event_type: 'Lock' })
        .whereRaw('datname = current_database()')
        .first();
    while (!isRestored && !(await waiting())) await sleep(10);
    release.open();
    await Promise.all([holding, restoring]);
    expect((await handle.get(1)).name).to.equal('erased');
  });
});

onEachDatabase(
  'redact, in a database of the first release',
  (t) => {
    it('reaches data, encrypted copies and stored rows', async () => {
      const stored = (name) => join(__dirname, '../formats/1', name);
      let { knex } = t;
      if (t.postgres)
        await knex.raw(readFileSync(stored('postgres.sql'), 'utf8').replaceAll('?', '\\?'));
      else {
        const filename = `${t.config.connection.filename}.stored`;
        copyFileSync(stored('sqlite.db'), filename);
        knex = t.connect({ connection: { filename } });
      }
      const app = define(rdux);
      const handle = t.runtime({ knex, ...app.options }).entity(app.people);
      const named = () => columnsWith(/"(Ada|Bea|secret-\d)\\?"/, knex, app.options.keys);
      expect(await named()).to.deep.equal(['events.data', 'events.sealed']);
      const { entity } = await handle.redact(1, { ...ERASED, tax_id: null });
      expect([await named(), await handle.matchesEvents(1)]).to.deep.equal([[], true]);
      await handle.enableWrites((db) => db('people').delete());
      await handle.reprojectAll();
      expect(await handle.get(1))
        .to.deep.equal(entity)
        .and.include({ ...ERASED, tax_id: null });
    });
  },
  { migrate: false },
);
