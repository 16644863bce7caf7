// Work that waits for a time, in one queue for each name. A worker looks only at the head of each, so
// neither its own backlog nor another's slows it down.
import { oneOf, raw, sql, type Sql } from '../sql/sql';
import type { Database } from '../transactions/database';

/** In SQL, and just as its index has them. */
export interface Queues {
  table: string;
  index: string | undefined;
  queue: string;
  time: string;
  where: string;
}

export interface Head {
  queue: string;
  /** Milliseconds until it is due: 0 or less if it is. */
  wait: number;
}

/** The most overdue first. */
export async function headsOf(database: Database, queues: Queues): Promise<Head[]> {
  const { queue, time, where } = queues;
  const table = sourceOf(database, queues);
  const first = (value: string, condition: string): Sql =>
    raw(`(select ${value} from ${table} where ${where} ${condition} order by ${value} limit 1)`);
  const rows = await database.rows(sql`select * from (with recursive heads (queue) as (
      select ${first(queue, '')}
      union all
      select ${first(queue, `and ${queue} > heads.queue`)} from heads where queue is not null
    )
    select queue, ${first(time, `and ${queue} = heads.queue`)} - ${database.dialect.now} as wait
    from heads where queue is not null) as heads order by wait`);
  return rows.map((row) => ({ queue: row.queue as string, wait: Number(row.wait) }));
}

/** The end of a `select` of what is due in these queues, or will be `within` some milliseconds. */
export function dueIn(
  database: Database,
  queues: Queues,
  names: string | string[],
  { within = 0, and = '1 = 1' } = {},
): Sql {
  const { queue, time, where } = queues;
  return sql`from ${raw(sourceOf(database, queues))} where ${raw(`${where} and ${and}`)} and ${oneOf(queue, [names].flat())}
    and ${raw(time)} <= ${database.dialect.now} + ${within} order by ${raw(time)}`;
}

/** SQLite would rather scan a table whose statistics show a single long queue. */
function sourceOf({ dialect }: Database, { table, index }: Queues): string {
  return index && dialect.name === 'sqlite' ? `${table} indexed by ${index}` : table;
}
