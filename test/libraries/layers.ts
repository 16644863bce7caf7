// Each data layer, set up as its users would. `add` runs in `tx` if given, and else on the layer itself.
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, serial, text } from 'drizzle-orm/pg-core';
import { Kysely, PostgresDialect } from 'kysely';
import { Model } from 'objection';
import { pgPool } from 'rdux/pg';

export function itemModel() {
  return class Item extends Model {
    static tableName = 'items';
  };
}

export const ON_KNEX = {
  'Knex with joinKnex': (_runtime, knex) => ({
    add: (name, tx = knex) => tx('items').insert({ name }),
    count: () => knex('items').then((rows) => rows.length),
    transaction: (task) => knex.transaction(task),
  }),

  Objection(_runtime, knex) {
    const Item = itemModel();
    Item.knex(knex);
    return {
      add: (name, tx) => Item.query(tx).insert({ name }),
      count: () => Item.query().resultSize(),
      transaction: (task) => Item.transaction(task),
    };
  },
};

export const ON_PG = {
  Kysely(runtime) {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: pgPool(runtime) }) });
    return {
      add: (name, tx = db) => tx.insertInto('items').values({ name }).execute(),
      count: async () => (await db.selectFrom('items').selectAll().execute()).length,
      transaction: (task) => db.transaction().execute(task),
    };
  },

  Drizzle(runtime) {
    const db = drizzle(pgPool(runtime));
    const items = pgTable('items', { id: serial(), name: text() });
    return {
      add: (name, tx = db) => tx.insert(items).values({ name }).execute(),
      count: () => db.$count(items, drizzleSql`true`),
      transaction: (task) => db.transaction(task),
    };
  },

  pg(runtime) {
    const pool = pgPool(runtime);
    return {
      add: (name, tx = pool) => tx.query('insert into items (name) values ($1)', [name]),
      count: async () => (await pool.query('select * from items')).rowCount,
      async transaction(task) {
        const client = await pool.connect();
        try {
          await client.query('BEGIN');
          const value = await task(client);
          await client.query('COMMIT');
          return value;
        } catch (error) {
          await client.query('ROLLBACK');
          throw error;
        } finally {
          client.release();
        }
      },
    };
  },
};
