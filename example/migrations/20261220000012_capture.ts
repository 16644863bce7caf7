import type { Knex } from 'knex';
import { captureTables, uncaptureTables } from 'rdux/migrations';

const TABLES = {
  users: {},
  tasks: {},
  activities: {},
  // Undo needs the reference, and a diff does not.
  cards: { keep: ['gateway_ref'] },
  payments: {},
  subscriptions: {},
  // A customer's history is its events, and the other two follow from those.
  customers: false,
  messages: false,
  customer_summaries: false,
} as const;

export const up = (knex: Knex): Promise<void> => captureTables(knex, TABLES);

export const down = (knex: Knex): Promise<void> => uncaptureTables(knex, Object.keys(TABLES));
