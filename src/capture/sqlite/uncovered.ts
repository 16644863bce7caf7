// The tables that an action's transaction may have changed with no record of it.
import { raw, sql } from '../../sql/sql';
import { ALTERED, IS_CHECKED } from './state';

// Triggers that are out of date may have missed a write, so a table that the transaction alters counts.
const ALTERED_IN_ACTION = sql`select table_name from (select 1 where not ${IS_CHECKED}
    and exists (select 1 from rdux_context)) cross join (${ALTERED})`;

/** For when the triggers are renewed before that transaction has ended. */
export const KEEP_ALTERED = sql`insert or ignore into rdux_uncovered ${ALTERED_IN_ACTION}`;

const IS_THE_APPS = raw(`table_name not glob 'rdux_*' and table_name not glob 'sqlite_*'
  and table_name not in ('knex_migrations', 'knex_migrations_lock')
  and table_name not in (select table_name from rdux_captures where state = 'left out')`);

export const UNCOVERED_WRITES = sql`(select case when ${IS_CHECKED} and not exists (select 1 from rdux_uncovered) then '[]'
  else (select json_group_array(table_name)
    from (select table_name from rdux_uncovered union ${ALTERED_IN_ACTION}) where ${IS_THE_APPS}) end)`;
