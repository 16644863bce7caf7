// The steps by which an erasure goes from one record to the next.
import { chunks } from '../sql/chunks';
import { oneOf, raw, sql, type Row, type Sql } from '../sql/sql';

/** How far a search goes from what it finds. Reverts and other attempts always go along. */
type Reach = 'self' | 'children' | 'process';

export interface Search {
  table: 'actions' | 'processes';
  where: Sql;
  reach: Reach;
}

export const COLUMNS = {
  // rdux's own records name a process without being a part of it.
  actions: raw(
    'id, erased_at, parent_id, origin_id, retry_of, case when kind is null then process_id end as process_id',
  ),
  processes: raw('id, erased_at'),
};

/** It has work ahead of it, which may be far off. */
export const WAITS = {
  actions: raw(`erased_at is null and (status = 'pending' or exists (select 1 from rdux_jobs
    where action_id = rdux_actions.id and kind = 'action' and rdux_jobs.status in ('pending', 'running')))`),
  processes: raw(`erased_at is null and status = 'waiting'`),
};

/** The records that show that someone was erased, and by whom. */
export const IS_ERASURE = raw(`(kind is not null and name in ('rdux.erase', 'rdux.redact'))`);

export function byIds(table: Search['table'], all: string[], reach: Reach, only?: Sql): Search[] {
  return [...chunks(all)].map((ids) => {
    const where = only ? sql`${oneOf('id', ids)} and ${only}` : oneOf('id', ids);
    return { table, where, reach };
  });
}

export function valuesOf(rows: Row[], column: string): string[] {
  return [...new Set(rows.map((row) => row[column] as string).filter(Boolean))];
}

export function sourceOf({ table, where }: Search): Sql {
  return table === 'actions'
    ? sql`from rdux_actions where ${where} and not ${IS_ERASURE}`
    : sql`from rdux_processes where ${where}`;
}

/** These ids, and those of the rows that lead back to one of them. */
export function belongingTo(ids: string[], rows: Row[]): Set<string> {
  const found = new Set<unknown>(ids);
  for (let before = 0; found.size > before;) {
    before = found.size;
    for (const { id, process_id, parent_id, origin_id } of rows)
      if ([process_id, parent_id, origin_id].some((link) => found.has(link))) found.add(id);
  }
  return found as Set<string>;
}
