import { expect } from 'chai';
import { defineEntity, defineEvent } from 'rdux';
import { ownText } from '../support/zones';

const rows = defineEntity({ name: 'row', table: 'rows' });

/** The table `rows` from Knex's schema builder, with an entity and these event types on it. */
export async function openRows(t, columns, applies = {}, knex = t.knex) {
  await t.knex.schema.createTable('rows', (table) => {
    table.bigInteger('id').primary();
    table.string('name');
    table.integer('lock_version').defaultTo(0);
    columns?.(table);
  });
  const all = { set: undefined, merged: (row, data) => ({ ...row, ...data }), ...applies };
  const register = Object.entries(all).map(([name, apply]) =>
    defineEvent({ entity: rows, name, apply }),
  );
  const runtime = t.runtime({ knex, register });
  const emit = async (name, id, data = {}) =>
    (
      await runtime.emit(
        register.find((type) => type.name === name),
        { id, data },
      )
    ).entity;
  const through = (other) => t.runtime({ knex: other, register }).entity(rows);
  return { emit, handle: runtime.entity(rows), through };
}

export async function expectSound(t, handle) {
  const before = await ownText(t, 'rows');
  expect(await handle.reprojectAll()).to.deep.equal({ checked: before.length, drifted: [] });
  expect(await ownText(t, 'rows')).to.deep.equal(before);
}

export async function expectRestored(t, handle) {
  const before = await ownText(t, 'rows');
  await t.knex('rows').delete();
  expect(await handle.reprojectAll()).to.have.keys('checked', 'drifted');
  expect(await ownText(t, 'rows')).to.deep.equal(before);
}
