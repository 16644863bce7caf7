import { expect } from 'chai';

// Only the original object sets the zone, and some tests put a copy in its place.
const { env } = process;

/** Sets this process's time zone until the test ends. */
export function appIn(t, zone) {
  const { TZ } = env;
  t.onClose(() => {
    if (TZ === undefined) delete env.TZ;
    else env.TZ = TZ;
  });
  env.TZ = zone;
  const summer = new Date('2026-07-01T12:00:00Z');
  expect(summer.toLocaleString('en')).to.equal(summer.toLocaleString('en', { timeZone: zone }));
}

/** A Knex whose PostgreSQL sessions have these settings. SQLite has none. */
export function connectWith(t, settings) {
  if (!t.postgres) return t.knex;
  const statements = Object.entries(settings).map(([name, value]) => `set ${name} = '${value}'`);
  const afterCreate = (connection, done) => connection.query(statements.join('; '), done);
  return t.connect({ pool: { min: 0, max: 4, afterCreate } });
}

/** Each column of each row as the database itself spells it, with times in UTC. */
export async function ownText(t, table, where = {}) {
  const names = Object.keys(await t.knex(table).columnInfo()).filter(
    (name) => name !== 'lock_version',
  );
  const spelt = (name) =>
    t.postgres
      ? t.knex.raw('??::text as ??', [name, name])
      : t.knex.raw(
          `typeof(:name:) || ' ' || case typeof(:name:) when 'text' then hex(:name:) else quote(:name:) end as :name:`,
          { name },
        );
  return t.knex.transaction(async (trx) => {
    if (t.postgres) await trx.raw(`set local timezone = 'UTC'; set local datestyle = 'ISO'`);
    return trx(table).where(where).select(names.map(spelt)).orderBy(`${table}.id`);
  });
}
