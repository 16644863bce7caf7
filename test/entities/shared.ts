import { defineEntity, defineEvent } from 'rdux';
import { protectTable } from 'rdux/migrations';
import { z } from 'zod';
import { times } from '../support/helpers';

export async function createAccounts(knex, { textId = false, protect = true } = {}) {
  await knex.schema.createTable('accounts', (table) => {
    if (textId) table.string('id').primary();
    else table.increments();
    table.string('name');
    table.integer('count').notNullable().defaultTo(0);
    table.boolean('active').notNullable().defaultTo(true);
    table.decimal('balance', 12, 2).defaultTo(1.5);
    table.float('ratio');
    table.date('born');
    table.timestamp('due');
    table.timestamp('opened').defaultTo(knex.fn.now());
    table.jsonb('settings').defaultTo('{"a":1}');
    table.string('tax_id');
    table.timestamp('deleted_at');
    table.integer('visits');
    table.timestamps();
    table.integer('lock_version').notNullable().defaultTo(0);
  });
  if (protect) await protectTable(knex, 'accounts', { ignore: ['visits'] });
}

export const accounts = defineEntity({
  name: 'account',
  table: 'accounts',
  ignore: ['visits'],
  timestamps: true,
  validate: ({ count }) => count >= 0 || { count: ['must not be negative'] },
});

export const event = (name, more) => defineEvent({ entity: accounts, name, ...more });

export const opened = event('opened', { canApply: (state) => state === null });
export const changed = event('changed', {
  canApply: (state) => state !== null && !state.deleted_at,
});
export const counted = event('counted', {
  data: z.object({ by: z.number().default(1) }).prefault({}),
  apply: (state, { by }) => ({ count: (state?.count ?? 0) + by }),
});

export const countMany = (runtime, id, count) =>
  Promise.all(times(count, () => runtime.emit(counted, { id }).then(({ event }) => event.version)));

export const definitions = [opened, changed, counted];
