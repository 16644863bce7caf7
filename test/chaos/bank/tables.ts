import { protectTable } from 'rdux/migrations';
import { createBoards, layOut } from '../../invariants/boards';
import { createLedger } from '../../invariants/ledger';
import { SHARED } from './boards';

const integers = (table, ...names) =>
  names.forEach((name) => table.integer(name).notNullable().defaultTo(0));

/** None has a unique index: if something took effect twice, the table must show it. */
export async function createTables(db) {
  await createLedger(db);
  await db.schema
    .createTable('wallets', (table) => [
      table.increments(),
      integers(table, 'balance', 'lock_version'),
    ])
    .createTable('transfers', (table) => [
      table.uuid('action_id'),
      integers(table, 'from_id', 'to_id', 'cents'),
    ])
    .createTable('journal', (table) => table.uuid('action_id'))
    .createTable('receipts', (table) => table.uuid('action_id').index())
    .createTable('audits', (table) => table.string('ref'))
    .createTable('late_writes', (table) => [table.string('who'), table.string('through')])
    .createTable('deliveries', (table) => [
      table.increments(),
      table.string('consumer'),
      integers(table, 'wallet_id', 'version', 'position'),
    ]);
  await protectTable(db, 'wallets');
  await createBoards(db);
  await layOut(db, SHARED);
}
