import { raw, sql, type Sql } from '../sql/sql';

/** An attempt in a chain that can still be retried. Its notes are needed for as long as the first is there. */
export const isOpenAttempt = (table: string): Sql =>
  raw(
    `(${table}.retry_of is not null and ${table}.retried_by is null and ${table}.status <> 'ok')`,
  );

/** Defines `family (id, root)`: the actions that meet `roots`, and all that goes with them. */
export function withFamilies(roots: Sql): Sql {
  return sql`with recursive family (id, root) as (
    select id, id from rdux_actions where ${roots}
    union
    select member.id, family.root from family join rdux_actions as member
      on member.parent_id = family.id or (member.retry_of = family.id and ${isOpenAttempt('member')})
  )`;
}
