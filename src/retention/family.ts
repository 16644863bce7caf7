import { sql, type Sql } from '../sql/sql';

/** Defines `family (id, root)`: the actions that meet `roots`, and all below them. */
export function withDescendants(roots: Sql): Sql {
  return sql`with recursive family (id, root) as (
    select id, id from rdux_actions where ${roots}
    union all
    select child.id, family.root from family join rdux_actions as child on child.parent_id = family.id
  )`;
}
