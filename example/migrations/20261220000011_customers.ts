import type { Knex } from 'knex';
import { protectTable } from 'rdux/migrations';

export async function up(knex: Knex): Promise<void> {
  await knex.schema
    .createTable('customers', (table) => {
      table.increments();
      table.string('name').notNullable();
      table.string('email').notNullable();
      table.string('tax_id');
      table.boolean('locked').notNullable().defaultTo(false);
      table.timestamp('deleted_at');
      table.timestamp('last_seen_at');
      table.timestamps();
      table.integer('lock_version').notNullable().defaultTo(0);
    })
    .createTable('messages', (table) => {
      table.string('event_id').primary();
      table.string('recipient').notNullable();
      table.text('body').notNullable();
    })
    .createTable('customer_summaries', (table) => {
      table.string('customer_id').primary();
      table.integer('changes').notNullable();
      table.string('last_change').notNullable();
    });
  await protectTable(knex, 'customers', { ignore: ['last_seen_at'] });
}

export async function down(knex: Knex): Promise<void> {
  for (const table of ['customer_summaries', 'messages', 'customers']) {
    await knex.schema.dropTable(table);
  }
}
