// Which uncovered tables a transaction has written to. The session's own counters of rows say so
// without a lock. They also hold what its earlier transactions wrote, so they are noted as an action
// begins. `pg_locks` is slow under load, and is asked only where the counters leave a doubt.
import { OWN_TABLE } from '../setup/own-tables';
import { HOME, IS_OUR_TRIGGER, type Routine } from './routine';

const COUNTS_SETTING = 'rdux.counts';
const FIRST_APP_OID = 16_384;
// Above this many tables and indexes, the server's locks are the shorter list.
const MOST_TO_SCAN = 2000;

const countOf = (oid: string): string =>
  `(pg_stat_get_xact_tuples_inserted(${oid}) + pg_stat_get_xact_tuples_updated(${oid}) + pg_stat_get_xact_tuples_deleted(${oid}))`;

const IS_APP_TABLE = `c.oid >= ${FIRST_APP_OID} and c.relkind in ('r', 'f') and c.relpersistence <> 't'
  and c.relname !~ '${OWN_TABLE.source}'`;

/** `more` is asked of each trigger. */
const hasTriggers = (oid: string, more = ''): string => `(
  select count(*) filter (where substr(tgname, 26) in ('_insert', '_update', '_delete')) >= 3
    and bool_and(tgenabled in ('O', 'A') ${more})
  from pg_trigger t where tgrelid = ${oid} and starts_with(tgname, 'rdux_capture_') and ${IS_OUR_TRIGGER})`;

// Folded into a plan, and so out of date in time. That is safe: a count that was not noted is zero.
const known: Routine = {
  name: 'rdux_known_tables',
  head: `(out uncovered oid[], out newest oid, out total bigint) language sql immutable`,
  body: `select array(select c.oid from pg_class c where ${IS_APP_TABLE} and not ${hasTriggers('c.oid')}),
    max(oid), count(*) from pg_class where oid >= ${FIRST_APP_OID}`,
};

const noteCounts: Routine = {
  name: 'rdux_note_counts',
  head: '() returns text language plpgsql',
  body: `
    begin
      if current_setting('${COUNTS_SETTING}', true) <> '' then return null; end if;
      return set_config('${COUNTS_SETTING}', (select coalesce(jsonb_object_agg(oid, ${countOf('oid')}), '{}')::text
        from (select unnest((${HOME}.rdux_known_tables()).uncovered)
          union all select oid from pg_class where oid > (${HOME}.rdux_known_tables()).newest) as tables (oid)
        where ${countOf('oid')} > 0), true);
    end`,
};

/** Of these tables, which the transaction may have written to. */
const confirm: Routine = {
  name: 'rdux_confirm_uncovered',
  head: '(suspects oid[], noted jsonb) returns jsonb language plpgsql',
  body: `
    begin
      return (
        with locks as (
          select relation as oid, array_agg(mode) as modes from pg_locks
          where pid = pg_backend_pid() and locktype = 'relation' and relation >= ${FIRST_APP_OID}
            and (suspects is null or relation = any (suspects))
            and mode in ('RowExclusiveLock', 'ShareRowExclusiveLock', 'AccessExclusiveLock')
          group by relation
        ), written as (
          select l.oid, coalesce(pg_partition_root(l.oid), l.oid) as root, modes, emptied
          from locks l left join pg_class c on c.oid = l.oid,
            -- TRUNCATE counts no rows, but gives the table a new file.
            lateral (select 'AccessExclusiveLock' = any (modes) and age(c.xmin) <= 0 as emptied) as e
          -- One that is newer than the snapshot has no row to see.
          where case when c.oid is null then pg_relation_filenode(l.oid) is not null else ${IS_APP_TABLE} end
            and (emptied or ${countOf('l.oid')} <> coalesce((noted ->> l.oid::text)::bigint, 0)
              or 'RowExclusiveLock' = any (modes) and (c.relkind = 'f' or not current_setting('track_counts')::boolean))
        )
        select coalesce(jsonb_agg(distinct name), '[]')
        from written w, pg_identify_object_as_address('pg_class'::regclass, root, 0) as a,
          lateral (select a.object_names[1] || '.' || a.object_names[2] as whole) as q,
          lateral (select case when pg_table_is_visible(root) then a.object_names[2] else whole end as name) as n
        where not exists (select from ${HOME}.rdux_captures where table_name in (name, whole) and state = 'left out')
          and (current_setting('session_replication_role') = 'replica'
            -- One that this transaction has enabled was disabled before.
            or not ${hasTriggers('w.oid', `and not ('ShareRowExclusiveLock' = any (modes) and age(t.xmin) <= 0 and t.xmin <> (select min(d.xmin::text)::xid from pg_depend d where classid = 'pg_trigger'::regclass and objid = t.oid))`)}
            or emptied and not exists (select from pg_trigger where tgrelid = w.oid and tgenabled in ('O', 'A')
              and tgfoid = $home$${HOME}.rdux_record_truncate$home$::regproc)));
    end`,
};

const uncovered: Routine = {
  name: 'rdux_uncovered',
  head: '() returns jsonb language plpgsql',
  body: `
    declare
      noted jsonb := nullif(current_setting('${COUNTS_SETTING}', true), '');
      suspects oid[];
    begin
      if (${HOME}.rdux_known_tables()).total <= ${MOST_TO_SCAN} and current_setting('track_counts')::boolean
        and current_setting('transaction_isolation') = 'read committed'
        and current_setting('session_replication_role') <> 'replica'
      then
        select array_agg(c.oid) into suspects from pg_class c
        where c.oid >= ${FIRST_APP_OID} and case
          when c.relkind not in ('r', 'f') then false
          when c.relkind = 'f' or age(c.xmin) <= 0 then ${IS_APP_TABLE}
          when ${countOf('c.oid')} = 0 then false
          when ${countOf('c.oid')} = (noted ->> c.oid::text)::bigint or not (${IS_APP_TABLE}) then false
          when ${hasTriggers('c.oid', 'and age(t.xmin) > 0')} then false
          else not exists (select from ${HOME}.rdux_captures
            where table_name = c.relname::text collate "default" and state = 'left out' and pg_table_is_visible(c.oid)) end;
        if suspects is null then return '[]'; end if;
      end if;
      return ${HOME}.rdux_confirm_uncovered(suspects, noted);
    end`,
};

export const uncoveredRoutines = [known, noteCounts, confirm, uncovered];
