// A change knows its columns only by name, and a migration may give a name or a value another meaning.
// So each change names the layout that its table had. This is stored too, and must never change.
import { createHash } from 'node:crypto';
import { sql, type Executor } from '../sql/sql';
import type { Column } from '../tables/columns';
import type { Rows } from './types';

/** A table's columns in their order. On SQLite each has the number 0. */
export type Layout = [name: string, type: string, number: number][];

export const LABEL_LENGTH = 10;

export function layoutOf(columns: readonly Column[]): Layout {
  return columns.map(({ name, type, number = 0 }) => [name, bareType(type), number]);
}

/** Without its schema or its size. */
export function bareType(type: string): string {
  return type
    .toLowerCase()
    .replace(/ ?\(.*\)|^.*\./g, '')
    .replace(/^interval [a-z ]+/, 'interval');
}

export function labelOf(layout: Layout): string {
  return createHash('sha256').update(JSON.stringify(layout)).digest('hex').slice(0, LABEL_LENGTH);
}

export async function noteLayout(executor: Executor, layout: Layout): Promise<void> {
  const label = labelOf(layout);
  await executor.run(sql`insert into rdux_layouts (label, columns) select ${label}, ${JSON.stringify(layout)}
    where not exists (select 1 from rdux_layouts where label = ${label})`);
}

export async function findLayout(executor: Rows, label: string): Promise<Layout | undefined> {
  const [found] = await executor.rows(
    sql`select columns from rdux_layouts where label = ${label} limit 1`,
  );
  return found && (JSON.parse(found.columns as string) as Layout);
}
