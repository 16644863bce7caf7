import { expect } from 'chai';
import { defineEntity, defineEvent } from 'rdux';
import { newKey, refused, sleep, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

function model(settings = {}, applies = {}) {
  const entity = defineEntity({ name: 'row', table: 'rows', ...settings });
  const all = { set: undefined, merged: (row, data) => ({ ...row, ...data }), ...applies };
  const events = Object.entries(all).map(([name, apply]) => [
    name,
    defineEvent({ entity, name, apply }),
  ]);
  return { entity, ...Object.fromEntries(events), register: events.map(([, event]) => event) };
}

const create = (t, columns, id = 'id integer primary key') =>
  t.knex.raw(`create table rows (${id}, lock_version integer default 0, ${columns})`);

onEachDatabase('an event', (t) => {
  it('changes no row where its id matches several', async () => {
    await create(t, 'tenant_id integer, name text, primary key (tenant_id, id)', 'id integer');
    await t.knex('rows').insert([1, 2].map((tenant_id) => ({ tenant_id, id: 1, name: 'old' })));
    const { entity, set } = model();
    const runtime = t.runtime();
    const handle = runtime.entity(entity);
    for (const call of [
      () => runtime.emit(set, { id: 1, data: { name: 'new' } }),
      () => handle.get(1),
      () => handle.adopt(set),
      () => handle.reproject(1, { save: true }),
    ])
      await refused(call, 'INVALID_ENTITY_TABLE', /'id' is 1 in more than one row/);
    await refused(
      runtime.emit(set, { id: 2, data: { tenant_id: 1 } }),
      'INVALID_ENTITY_TABLE',
      /no unique index/,
    );
    expect([await t.knex('rows').pluck('name'), await t.count('rdux_events')]).to.deep.equal([
      ['old', 'old'],
      0,
    ]);
  });

  it('keeps a copy of the row only if it is the first, also after a wait for the lock', async () => {
    await create(t, 'name text, city text');
    await t.knex('rows').insert({ id: 1, city: 'Ghent' });
    const [runtime, { set }] = [t.runtime(), model()];
    await Promise.all(times(12, (n) => runtime.emit(set, { id: 1, data: { name: `${n}` } })));
    expect((await t.dump()).match(/Ghent/g)).to.have.length(1);
  });

  it('is refused where `apply` changes its argument and returns nothing', async () => {
    await create(t, 'name text, doc json');
    const { set, assigns, pushes, idle } = model(
      {},
      {
        assigns: (row, data) => void Object.assign(row, data),
        pushes: ({ doc }) => void doc.push(1),
        idle: () => undefined,
      },
    );
    const runtime = t.runtime();
    await runtime.emit(set, { id: 1, data: { doc: [] } });
    for (const type of [assigns, pushes])
      await refused(
        runtime.emit(type, { id: 1, data: { name: 'a' } }),
        'INVALID_DEFINITION',
        /Return the columns/,
      );
    expect((await runtime.emit(idle, { id: 1 })).entity).to.deep.equal({
      id: 1,
      lock_version: 2,
      name: null,
      doc: [],
    });
  });

  it('moves `updated_at` also where `apply` hands the whole row back', async () => {
    await create(t, 'name text, created_at timestamptz, updated_at timestamptz');
    const { entity, set, merged } = model({ timestamps: true });
    const runtime = t.runtime();
    await runtime.emit(set, { id: 1 });
    await sleep(3);
    const emitted = await runtime.emit(merged, { id: 1, data: { name: 'a' } });
    expect(emitted.entity.updated_at).to.deep.equal(emitted.event.createdAt);
    expect(await runtime.entity(entity).matchesEvents(1)).to.equal(true);
  });

  it('is refused where its text could not be stored as it is', async () => {
    await create(t, 'name text');
    await refused(
      t.runtime().emit(model().set, { id: 1, data: { name: 'a\0b' } }),
      'INVALID_EVENT',
      /name: .*NUL/,
    );
    expect(await t.count('rows')).to.equal(0);
  });

  describe('on a row that has secrets', () => {
    const row = {
      id: 1,
      name: 'a',
      reset_token: 'SECRET-1',
      doc: '{"plan": "free", "api_key": "SECRET-2"}',
    };
    beforeEach(async () => {
      await create(
        t,
        `name text, reset_token text, token_type text default 'bearer', doc json, hint text`,
      );
      await t.knex('rows').insert(row);
    });

    it('copies none of them without `keys`, and its replay harms none', async () => {
      const { entity, merged, used, upgraded, register } = model(
        {},
        {
          used: ({ reset_token }) => ({
            reset_token: null,
            hint: `${reset_token.match(/-(\d)/)?.[1]}`,
          }),
          upgraded: ({ doc }) => ({ doc: { ...doc, plan: 'paid' } }),
        },
      );
      const runtime = t.runtime({ register });
      const handle = runtime.entity(entity);
      await runtime.emit(merged, { id: 1, data: { name: 'b' } });
      await runtime.emit(upgraded, { id: 1 });
      expect(await handle.reproject(1)).to.deep.equal(await handle.get(1));
      await t.knex('rows').update({ name: 'drifted' });
      expect((await handle.reprojectAll()).drifted).to.deep.equal([1]);
      expect(await handle.get(1)).to.deep.include({
        name: 'b',
        reset_token: 'SECRET-1',
        doc: { plan: 'paid', api_key: 'SECRET-2' },
      });
      expect(await t.dump()).not.to.include('SECRET');

      await t.knex('rows').delete();
      await handle.reprojectAll();
      expect(await handle.get(1)).to.deep.include({
        name: 'b',
        reset_token: null,
        token_type: 'bearer',
        doc: { plan: 'paid' },
      });
      expect(t.logs.join()).to.include("lack a secret that 'reset_token', 'doc' had");

      await t.knex('rows').update({ reset_token: 'SECRET-3' });
      await runtime.emit(used, { id: 1 });
      await handle.reprojectAll();
      expect((await handle.get(1)).reset_token).to.equal(null);
    });

    it('leaves a column that was made from one as it is', async () => {
      const { entity, used } = model(
        {},
        { used: ({ reset_token }) => ({ reset_token: null, hint: reset_token.slice(-2) }) },
      );
      const runtime = t.runtime();
      await runtime.emit(used, { id: 1 });
      expect(await runtime.entity(entity).reprojectAll()).to.deep.equal({
        checked: 1,
        drifted: [],
      });
      expect(await runtime.entity(entity).reproject(1)).to.include({
        hint: '-1',
        reset_token: null,
      });
    });

    it('copies none when the row is adopted', async () => {
      const { entity, set } = model();
      const handle = t.runtime().entity(entity);
      expect([await handle.adopt(set), await handle.matchesEvents(1)]).to.deep.equal([1, true]);
      expect(await t.dump()).not.to.include('SECRET');
    });

    it('keeps them encrypted with `keys`, and brings them back', async () => {
      const { entity, merged } = model();
      const runtime = t.runtime({ keys: [newKey('k')] });
      const { entity: state } = await runtime.emit(merged, { id: 1, data: { name: 'b' } });
      expect(await t.dump()).not.to.include('SECRET');
      await t.knex('rows').delete();
      await runtime.entity(entity).reprojectAll();
      expect(await runtime.entity(entity).get(1))
        .to.deep.equal(state)
        .and.include({ reset_token: 'SECRET-1' });
    });
  });
});

onEachDatabase('a saved replay', (t) => {
  describe('with an event type that is not registered', () => {
    const balance = async () => (await t.knex('rows').first()).balance;
    function handleWith(settings) {
      const { entity, set } = model(settings);
      return t.runtime({ register: [set] }).entity(entity);
    }
    beforeEach(async () => {
      await create(t, 'balance integer');
      const { set, merged } = model();
      await t.runtime().emit(set, { id: 1, data: { balance: 0 } });
      await t.runtime().emit(merged, { id: 1, data: { balance: 100 } });
    });

    it('is refused where the entity has `retired`', async () => {
      for (const retired of [[], ['other']]) {
        const handle = handleWith({ retired });
        await refused(handle.reprojectAll(), 'NOT_REGISTERED', /'merged'.*`retired`/);
        await refused(handle.reproject(1, { save: true }), 'NOT_REGISTERED', /'merged'/);
        expect(await handle.reprojectAll({ save: false })).to.deep.equal({
          checked: 1,
          drifted: [1],
          skipped: ['merged'],
        });
      }
      expect(await balance()).to.equal(100);
    });

    for (const retired of [['merged'], undefined]) {
      it(`names it, and goes on ${retired ? 'quietly where it is retired' : 'with a warning where nothing is'}`, async () => {
        expect(await handleWith({ retired }).reprojectAll()).to.deep.equal({
          checked: 1,
          drifted: [1],
          skipped: ['merged'],
        });
        expect([await balance(), t.logs.length]).to.deep.equal([0, retired ? 0 : 1]);
      });
    }

    it('saves nothing with `dryRun`, or with an option that it does not know', async () => {
      const handle = handleWith();
      expect((await handle.reprojectAll({ dryRun: true })).drifted).to.deep.equal([1]);
      await refused(handle.reprojectAll({ check: true }), 'INVALID_ARGUMENT', /`check`.*dryRun/);
      await refused(
        handle.reproject(1, { save: true, dryRun: true }),
        'INVALID_ARGUMENT',
        /`dryRun`/,
      );
      await refused(handle.adopt(model().set, { dryRun: true }), 'INVALID_ARGUMENT', /`dryRun`/);
      expect(await balance()).to.equal(100);
    });
  });

  for (const timing of ['', 'deferrable initially deferred']) {
    it(`reports a row whose parent is gone, and brings back the rest ${timing}`, async () => {
      await create(
        t,
        `item_id integer references items (id) ${timing}, boss_id integer references rows (id),
         visits integer not null default 3, seen_at timestamptz not null default current_timestamp`,
      );
      await t.knex('items').insert([{ id: 1 }, { id: 2 }]);
      const { entity, set } = model({ ignore: ['visits', 'seen_at'] });
      const knex = t.postgres
        ? t.knex
        : t.connect({
            pool: { afterCreate: (db, done) => done(null, db.exec('pragma foreign_keys = on')) },
          });
      const runtime = t.runtime({ knex });
      const family = { 4: { item_id: 1 }, 3: { item_id: 2 }, 2: { boss_id: 4 }, 1: { boss_id: 2 } };
      for (const id of [4, 3, 2, 1]) await runtime.emit(set, { id, data: family[id] });
      await t.knex('rows').delete();
      await t.knex('items').where({ id: 2 }).delete();

      const { drifted, failed } = await runtime.entity(entity).reprojectAll();
      expect([drifted, failed.map(({ id }) => id)]).to.deep.equal([[1, 2, 3, 4], [3]]);
      expect(failed[0].message).to.match(/foreign key/i);
      expect(t.logs.join()).to.match(/error: .*could not be mended/);
      expect(await t.knex('rows').orderBy('id').select('id', 'visits')).to.deep.equal(
        [1, 2, 4].map((id) => ({ id, visits: 3 })),
      );
    });
  }

  it('follows a trigger that sets `updated_at`, and says to ignore the column where it cannot', async () => {
    await create(t, 'name text, updated_at timestamptz');
    await t.knex.raw(
      t.postgres
        ? `create function touch() returns trigger language plpgsql as $$ begin new.updated_at = clock_timestamp(); return new; end $$;
           create trigger touch before update on rows for each row execute function touch()`
        : `create trigger touch after update on rows
           begin update rows set updated_at = strftime('%Y-%m-%d %H:%M:%f') where id = new.id; end`,
    );
    const { entity, set } = model();
    const runtime = t.runtime();
    const handle = runtime.entity(entity);
    await runtime.emit(set, { id: 1 });
    expect((await runtime.emit(set, { id: 1, data: { name: 'a' } })).entity).to.deep.equal(
      await handle.get(1),
    );
    await sleep(3);
    await handle.reproject(1, { save: true });
    expect(await handle.reprojectAll()).to.deep.equal({ checked: 1, drifted: [] });

    await t.knex('rows').update({ name: 'drifted' });
    expect((await handle.reprojectAll()).failed[0].message).to.match(/'updated_at'.*`ignore`/);
    const ignoring = model({ ignore: ['updated_at'] });
    const advised = t.runtime({ register: ignoring.register }).entity(ignoring.entity);
    expect(await advised.reprojectAll()).to.deep.equal({ checked: 1, drifted: [] });
  });
});
