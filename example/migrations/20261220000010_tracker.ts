import type { Knex } from 'knex';

export async function up(knex: Knex): Promise<void> {
  await knex.schema
    .createTable('users', (table) => {
      table.increments();
      table.string('email').notNullable().unique();
      table.string('name').notNullable();
    })
    .createTable('tasks', (table) => {
      table.increments();
      table.integer('user_id').notNullable().references('users.id');
      table.string('title').notNullable();
      table.string('status').notNullable().defaultTo('open');
    })
    .createTable('activities', (table) => {
      table.increments();
      table.integer('user_id').notNullable().references('users.id');
      table.integer('task_id').notNullable().references('tasks.id');
      table.string('started_at').notNullable();
      table.string('stopped_at');
    })
    .createTable('cards', (table) => {
      table.increments();
      table.integer('user_id').notNullable().references('users.id');
      table.string('gateway_ref').notNullable();
      table.string('last_four').notNullable();
    })
    .createTable('payments', (table) => {
      table.increments();
      table.integer('user_id').notNullable().references('users.id');
      table.integer('cents').notNullable();
      table.string('gateway_ref').notNullable();
    })
    .createTable('subscriptions', (table) => {
      table.increments();
      table.integer('user_id').notNullable().references('users.id');
      table.string('plan').notNullable();
    });
}

export async function down(knex: Knex): Promise<void> {
  for (const table of ['subscriptions', 'payments', 'cards', 'activities', 'tasks', 'users']) {
    await knex.schema.dropTable(table);
  }
}
