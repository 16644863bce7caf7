import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import pg from 'pg';
import { defineEntity, defineEvent } from 'rdux';
import { addItem, refused } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { appIn, connectWith, ownText } from '../support/zones';

const rows = defineEntity({ name: 'row', table: 'rows' });
const event = (name, apply) => defineEvent({ entity: rows, name, apply });
const set = event('set');
const merged = event('merged', (row, data) => ({ ...row, ...data }));

async function open(t, columns, ...more) {
  for (const table of ['rows', 'twins'])
    await t.knex.raw(
      `create table ${table} (id bigint primary key, ${columns}, lock_version integer default 0)`,
    );
  const runtime = t.runtime({ register: [set, merged, ...more] });
  return { runtime, handle: runtime.entity(rows) };
}

async function expectSoundAndRestored(t, handle) {
  const before = await ownText(t, 'rows');
  expect(await handle.reprojectAll()).to.deep.equal({ checked: before.length, drifted: [] });
  await t.knex('rows').delete();
  expect(await handle.reprojectAll()).to.have.keys('checked', 'drifted');
  expect(await ownText(t, 'rows')).to.deep.equal(before);
}

onEachDatabase("a column's value", (t) => {
  it('may be any id in the int64 range', async () => {
    const { runtime, handle } = await open(t, 'name text');
    const ids = [
      '-9223372036854775808',
      '1234567890123456789',
      '1234567890123456800',
      '9223372036854775807',
    ];
    for (const id of ids) {
      await runtime.emit(set, { id, data: { name: 'a' } });
      await runtime.emit(set, { id: BigInt(id), data: { name: id } });
      expect(await handle.get(id)).to.deep.equal({ id, name: id, lock_version: 2 });
      expect((await handle.events(id)).map(({ entityId }) => entityId)).to.deep.equal([id, id]);
    }
    expect(await handle.get('9223372036854775808')).to.equal(null);
    await refused(runtime.emit(set, { id: '9223372036854775808' }), 'INVALID_EVENT', /possible id/);
    await expectSoundAndRestored(t, handle);
  });

  it('is the clock time that was given, from any zone', async () => {
    appIn(t, 'Europe/Warsaw');
    const later = event('later', ({ at }) => ({ at: new Date(+at + 3_600_000), copy: at }));
    const { runtime, handle } = await open(t, 'at timestamp, copy timestamptz', later);
    const data = { at: '2026-03-01 10:00:00' };
    await runtime.emit(set, { id: 1, data });
    await t.knex('twins').insert({ id: 1, ...data });
    expect(await ownText(t, 'rows')).to.deep.equal(await ownText(t, 'twins'));
    await runtime.emit(later, { id: 1 });
    appIn(t, 'Asia/Tokyo');
    await runtime.emit(later, { id: 1 });
    appIn(t, 'America/Los_Angeles');
    await expectSoundAndRestored(t, handle);
    await t.knex('rows').update({ at: '2026-03-01 11:00:00' });
    expect(await handle.matchesEvents(1)).to.equal(false);
  });

  it('is right in the year 1, and where the offset had seconds', async () => {
    const { runtime } = await open(t, 'instant timestamptz, wall timestamp, day date');
    for (const [id, zone] of ['Europe/Amsterdam', 'Africa/Monrovia'].entries()) {
      appIn(t, zone);
      const there = t.runtime({ knex: connectWith(t, { timezone: zone }), register: [set] });
      for (const text of ['0001-01-02T03:04:05.678Z', '1930-06-01T12:00:00.000Z']) {
        const data = { instant: new Date(text), wall: new Date(text), day: text.slice(0, 10) };
        await there.emit(set, { id, data });
        expect(await there.entity(rows).get(id)).to.deep.include(data);
      }
    }
    await expectSoundAndRestored(t, runtime.entity(rows));
  });

  it('keeps its digits when `apply` hands the row back, or a part of its JSON', async () => {
    const themed = event('themed', ({ doc }) => ({
      doc: { ...doc, moved: [doc.n], more: 2n ** 64n },
    }));
    const { runtime, handle } = await open(
      t,
      `name text, at timestamptz, doc ${t.postgres ? 'jsonb' : 'json'}`,
      themed,
    );
    const doc = '{"n": 9007199254740993, "s": "9007199254740993"}';
    await t.knex('rows').insert({ id: 1, at: '2026-03-01 10:00:00.123456+00', doc });
    const [before] = await ownText(t, 'rows');
    await runtime.emit(merged, { id: 1, data: { name: 'a' } });
    expect((await ownText(t, 'rows'))[0]).to.include({ at: before.at, doc: before.doc });

    const { entity } = await runtime.emit(themed, { id: 1 });
    expect(entity.doc).to.deep.include({ n: '9007199254740993', more: '18446744073709551616' });
    const [{ text }] = await t.knex('rows').select(t.knex.raw('cast(doc as text) as text'));
    expect(text.replaceAll(' ', '')).to.equal(
      t.postgres
        ? '{"n":9007199254740993,"s":"9007199254740993","more":18446744073709551616,"moved":[9007199254740993]}'
        : '{"n":9007199254740993,"s":"9007199254740993","moved":[9007199254740993],"more":18446744073709551616}',
    );
    await expectSoundAndRestored(t, handle);
    await t.knex('rows').update({ at: '2026-03-01 10:00:00.123457+00' });
    expect(await handle.matchesEvents(1)).to.equal(false);
  });

  it('is not written where `apply` leaves it as it was', async () => {
    const { runtime } = await open(t, 'name text, owner text');
    await runtime.emit(set, { id: 1, data: { owner: 'a' } });
    await t.knex.raw(
      t.postgres
        ? `create function no() returns trigger language plpgsql as $$ begin raise 'fixed'; end $$;
           create trigger fixed before update of owner on rows for each row execute function no()`
        : `create trigger fixed before update of owner on rows begin select raise(abort, 'fixed'); end`,
    );
    expect((await runtime.emit(merged, { id: 1, data: { name: 'b' } })).entity).to.include({
      name: 'b',
      owner: 'a',
    });
  });

  it('is the day that plain Knex was given, east of Greenwich', async () => {
    appIn(t, 'Europe/Berlin');
    const { handle } = await open(t, 'day date');
    await t.knex('rows').insert({ id: 1, day: new Date(2026, 2, 1) });
    expect((await handle.get(1)).day).to.equal('2026-03-01');
  });

  it('may come from another realm', async () => {
    const { runtime, handle } = await open(
      t,
      `at timestamptz, bytes ${t.postgres ? 'bytea' : 'blob'}`,
    );
    const data = runInNewContext('({ at: new Date(5), bytes: new Uint8Array([1, 2]) })');
    const { entity } = await runtime.emit(set, { id: 1, data });
    const expected = { at: new Date(5), bytes: Buffer.from([1, 2]) };
    expect(entity).to.deep.include(expected);
    expect((await handle.events(1))[0].data).to.deep.equal(expected);
  });

  it('settles after a corrected `apply` that the database rounds', async () => {
    const { runtime } = await open(t, 'price numeric(8, 2), at timestamp');
    await runtime.emit(
      event('priced', () => ({ price: 1 })),
      { id: 1 },
    );
    const data = { price: 1.005, at: '2026-03-01 10:00:00' };
    appIn(t, 'Europe/Warsaw');
    const handle = t.runtime({ register: [event('priced', () => data)] }).entity(rows);
    expect([await handle.reprojectAll(), await handle.reprojectAll()]).to.deep.equal([
      { checked: 1, drifted: [1] },
      { checked: 1, drifted: [] },
    ]);
    await t.knex('twins').insert({ id: 1, ...data });
    expect(await ownText(t, 'rows')).to.deep.equal(await ownText(t, 'twins'));
  });
});

onPostgres("a column's value", (t) => {
  it('comes back as it went in with `parseInputDatesAsUTC`', async () => {
    appIn(t, 'Europe/Warsaw');
    pg.defaults.parseInputDatesAsUTC = true;
    t.onClose(() => void (pg.defaults.parseInputDatesAsUTC = false));
    const { runtime, handle } = await open(t, 'at timestamp, day date');
    const data = { at: new Date('2026-03-01T10:00:00Z'), day: new Date('2026-03-01T23:30:00Z') };
    expect((await runtime.emit(set, { id: 1, data })).entity.at).to.deep.equal(data.at);
    await t.knex('twins').insert({ id: 1, ...data });
    expect(await ownText(t, 'rows')).to.deep.equal(await ownText(t, 'twins'));
    pg.defaults.parseInputDatesAsUTC = false;
    await expectSoundAndRestored(t, handle);
  });

  it("keeps JSON's null apart from SQL's, and a string that looks like JSON", async () => {
    const { runtime, handle } = await open(t, 'name text, a jsonb, b jsonb, c json');
    await t.knex('rows').insert({ id: 1, a: 'null', b: '"[1]"', c: '{"nul": "\\u0000"}' });
    const before = await ownText(t, 'rows');
    await runtime.emit(merged, { id: 1, data: {} });
    expect(await ownText(t, 'rows')).to.deep.equal(before);
    await expectSoundAndRestored(t, handle);
  });

  for (const datestyle of ['SQL, DMY', 'German', 'Postgres, MDY']) {
    it(`is refused with its cause under DateStyle ${datestyle}, in rdux's records too`, async () => {
      await open(t, 'at timestamptz, day date, days date[]');
      const runtime = t.runtime({ knex: connectWith(t, { datestyle }) });
      for (const data of [{ at: new Date() }, { day: '2026-03-01' }, { days: ['2026-03-01'] }])
        await refused(runtime.emit(set, { id: 1, data }), 'INVALID_CONFIG', /DateStyle/);
      expect([await t.count('rows'), await t.count('rdux_events')]).to.deep.equal([0, 0]);
      const { action } = await runtime.perform(addItem, { name: 'a' });
      await refused(runtime.actions.get(action.id), 'INVALID_CONFIG', /DateStyle/);
    });
  }
});
