import { expect } from 'chai';
import { defineEntity, defineEvent } from 'rdux';
import { seeded, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { appIn, connectWith, ownText } from '../support/zones';
import { randomColumns } from './random';

const things = defineEntity({ name: 'thing', table: 'things' });
const assigned = defineEvent({ entity: things, name: 'assigned' });
const spread = defineEvent({
  entity: things,
  name: 'spread',
  apply: (row, data) => ({ ...row, ...data }),
});
const register = [assigned, spread];

// The app's zone and the database's: two that write, and one that only replays.
const PLACES = [
  ['Europe/Warsaw', 'America/New_York'],
  ['Australia/Lord_Howe', 'Europe/Amsterdam'],
  ['America/St_Johns', 'Asia/Kathmandu'],
];
const ROWS = 12;
const SEEDS = (process.env.VALUES_SEEDS ?? '1,2').split(',').map(Number);

onEachDatabase('random values of every column type', (t) => {
  for (const seed of SEEDS) {
    it(`are what plain Knex stores, after emit, replay, repair and restore (seed ${seed})`, async () => {
      const random = seeded(seed);
      const columns = randomColumns(random, t.postgres);
      if (t.postgres)
        await t.knex.raw(
          `create type mood as enum ('10', 'glad'); create domain stamp as timestamptz`,
        );
      const list = columns.map(({ name, type }) => `"${name}" ${type}`).join(', ');
      for (const table of ['things', 'twins'])
        await t.knex.raw(
          `create table ${table} (id bigint primary key, ${list}, lock_version integer)`,
        );
      const places = PLACES.map(([zone, timezone]) => {
        const knex = connectWith(t, { timezone });
        return { zone, knex, runtime: t.runtime({ knex, register }) };
      });
      const goTo = (place) => (appIn(t, places[place].zone), places[place]);
      const some = (share) =>
        Object.fromEntries(
          columns.filter(() => random() < share).map(({ name, make }) => [name, make()]),
        );

      const ids = times(ROWS, (n) => String(2n ** 63n - 1n - BigInt(n)));
      for (const [n, id] of ids.entries()) {
        const { knex, runtime } = goTo(n % 2);
        const values = some(0.9);
        await knex('twins').insert({ id, ...values });
        // Two in three were there before their first event, and half of those are adopted.
        if (n % 3 === 0) await runtime.emit(assigned, { id, data: values });
        else await knex('things').insert({ id, ...values, lock_version: 0 });
        if (n % 3 === 1) await runtime.entity(things).adopt(assigned);
        for (const type of [spread, assigned, spread]) {
          const writer = goTo(random() < 0.5 ? 0 : 1);
          const data = some(0.25);
          if (Object.keys(data).length > 0) await writer.knex('twins').where({ id }).update(data);
          await writer.runtime.emit(type, { id, data });
        }
      }
      const expected = await ownText(t, 'twins');
      async function expectTwins(when) {
        const actual = await ownText(t, 'things');
        expect([expected.length, actual.length], when).to.deep.equal([ROWS, ROWS]);
        for (const [n, row] of expected.entries())
          for (const name in row)
            expect(actual[n][name], `${name} of ${row.id} ${when}`).to.equal(row[name]);
      }
      await expectTwins('after emit');

      for (const place of [0, 1, 2]) {
        const handle = goTo(place).runtime.entity(things);
        expect(await handle.reprojectAll()).to.deep.equal({ checked: ROWS, drifted: [] });
        for (const id of ids)
          expect(await handle.reproject(id)).to.deep.equal(await handle.get(id));
      }

      const handle = goTo(2).runtime.entity(things);
      const damages = {
        'after repair': () => t.knex('things').update(some(1)),
        'after restore': () => t.knex('things').delete(),
      };
      for (const [when, damage] of Object.entries(damages)) {
        await damage();
        const report = await handle.reprojectAll();
        expect(report, when).to.deep.equal({ checked: ROWS, drifted: [...ids].reverse() });
        await expectTwins(when);
      }
      expect(t.logs).to.deep.equal([]);
    });
  }
});
