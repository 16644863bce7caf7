import type { Core } from '../actions/core';
import { join, NOTHING, oneOf, raw, sql, type Row, type Sql } from '../sql/sql';

interface Matches {
  actions: Set<string>;
  processes: Set<string>;
  running: Set<string>;
  /** Actions that have been erased before. */
  erased: Set<string>;
  /** The ids of those that have been stored since the search. */
  findLatecomers: () => Promise<string[]>;
}

interface Search {
  table: 'actions' | 'processes';
  where: Sql;
}

const CHUNK = 500;

const COLUMNS = {
  // rdux's own records name a process without being a part of it.
  actions: raw(
    'id, erased_at, parent_id, origin_id, retry_of, case when kind is null then process_id end as process_id',
  ),
  processes: raw('id, erased_at'),
};

/**
 * A payload is handed on: to children, to reverts and retries, and between a process and its steps.
 * With `lock`, a match can't start to run or hand anything on until the transaction ends. One that
 * another transaction holds counts as running: waiting for it could deadlock with that one.
 */
export async function findMatches(
  { database }: Core,
  matching: Sql,
  byActor: Sql | undefined,
  lock: boolean,
): Promise<Matches> {
  const seen = new Map<string, Row>();
  const roots: Search[] = [{ table: 'actions', where: matching }];
  if (byActor) roots.push({ table: 'processes', where: byActor });
  const matches: Matches = {
    actions: new Set(),
    processes: new Set(),
    running: new Set(),
    erased: new Set(),
    async findLatecomers() {
      const all = roots.map((root) => sql`select id ${sourceOf(root)} and erased_at is null`);
      const rows = await database.rows(join(all, ' union all '));
      return rows.map(({ id }) => id as string).filter((id) => !seen.has(id));
    },
  };
  const runningProcesses: string[] = [];
  const pending = [...roots];
  for (const { table, where } of pending) {
    const from = sourceOf({ table, where });
    const locking = lock ? database.dialect.skipLocked : NOTHING;
    const resting = await database.rows(sql`select id ${from} and status <> 'running' ${locking}`);
    const held = new Set(resting.map(({ id }) => id));
    const rows = await database.rows(sql`select ${COLUMNS[table]} ${from}`);
    const fresh = rows.filter(({ id }) => !seen.has(id as string));
    for (const row of fresh) {
      const { id, erased_at } = row;
      seen.set(id as string, row);
      if (table === 'processes' && !held.has(id)) runningProcesses.push(id as string);
      if (erased_at === null) matches[held.has(id) ? table : 'running'].add(id as string);
      else if (table === 'actions' && held.has(id)) matches.erased.add(id as string);
    }
    for (const ids of chunks(fresh.map(({ id }) => id))) {
      const links = table === 'actions' ? ['parent_id', 'origin_id', 'retry_of'] : ['process_id'];
      for (const column of links) pending.push({ table: 'actions', where: oneOf(column, ids) });
    }
    const linked = (column: string): unknown[][] => [
      ...chunks(new Set(fresh.map((row) => row[column]).filter(Boolean))),
    ];
    // Someone who only retried another's action, or supplied a step, does not take those along.
    const own = byActor ? sql`(${byActor} or actor_id is null)` : raw('1 = 1');
    for (const ids of linked('process_id'))
      pending.push({ table: 'processes', where: sql`${oneOf('id', ids)} and ${own}` });
    for (const ids of linked('retry_of'))
      pending.push({ table: 'actions', where: sql`${oneOf('id', ids)} and ${own}` });
  }
  // Without its steps' notes and down payloads, it could only repeat them, or get stuck.
  for (const id of belongingTo(runningProcesses, [...seen.values()])) matches.actions.delete(id);
  return matches;
}

function sourceOf({ table, where }: Search): Sql {
  return table === 'actions'
    ? sql`from rdux_actions where ${where} and not (kind is not null and name = 'rdux.erase')`
    : sql`from rdux_processes where ${where}`;
}

/** These ids, and those of the rows that lead back to one of them. */
function belongingTo(ids: string[], rows: Row[]): Set<string> {
  const found = new Set<unknown>(ids);
  for (let before = 0; found.size > before;) {
    before = found.size;
    for (const { id, process_id, parent_id, origin_id } of rows)
      if ([process_id, parent_id, origin_id].some((link) => found.has(link))) found.add(id);
  }
  return found as Set<string>;
}

export function* chunks<T>(items: Iterable<T>): Generator<T[]> {
  const all = [...items];
  for (let at = 0; at < all.length; at += CHUNK) yield all.slice(at, at + CHUNK);
}
