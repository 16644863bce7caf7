import type { Knex } from 'knex';
import type { RevertContext } from 'rdux';

export interface User {
  id: number;
  email: string;
  name: string;
}

export interface Task {
  id: number;
  user_id: number;
  title: string;
  status: 'open' | 'done';
}

export interface Activity {
  id: number;
  user_id: number;
  task_id: number;
  started_at: string;
  stopped_at: string | null;
}

export interface Card {
  id: number;
  user_id: number;
  gateway_ref: string;
  last_four: string;
}

export interface Payment {
  id: number;
  user_id: number;
  cents: number;
  gateway_ref: string;
}

export async function insertRow<Row extends object>(
  db: Knex,
  table: string,
  values: Partial<Row>,
): Promise<Row> {
  const [row] = await db(table).insert(values).returning<Row[]>('*');
  return row as Row;
}

/**
 * As `down: 'auto'`, for a step that inserts one row. A subscription may have been waiting since
 * before the tables were captured, and its steps then stored the row's id.
 */
export function undoStep(table: string) {
  return ({ id }: { id?: number }, ctx: RevertContext): Promise<unknown> =>
    id === undefined ? ctx.restoreRows() : ctx.db(table).where({ id }).delete();
}
