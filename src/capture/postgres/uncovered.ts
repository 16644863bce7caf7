// Which uncovered tables a transaction has written to. The session's own counters of rows say so
// without a lock. They also hold what its earlier transactions wrote, so they are noted as an action
// begins. `pg_locks` is slow under load, and is asked only where the counters leave a doubt.
import { OWN_TABLE } from '../setup/own-tables';
import { ACTION_SETTING } from './recorder';
import { HOME, IS_OUR_TRIGGER, type Routine } from './routine';

const COUNTS_SETTING = 'rdux.counts';
const FIRST_APP_OID = 16_384;
// Above this many tables and indexes, the server's locks are the shorter list.
const MOST_TO_SCAN = 1000;

// Its counters move when a table is altered or dropped.
const COLUMNS = `'pg_attribute'::regclass::oid`;

const PLANNING = 'set plan_cache_mode = force_generic_plan set jit = off';

const routine = (name: string): string => `$home$${HOME}.${name}$home$::regproc`;

const countOf = (oid: string): string =>
  `(pg_stat_get_xact_tuples_inserted(${oid}) + pg_stat_get_xact_tuples_updated(${oid}) + pg_stat_get_xact_tuples_deleted(${oid}))`;

const IS_APP_TABLE = `c.oid >= ${FIRST_APP_OID} and c.relkind in ('r', 'f') and c.relpersistence <> 't'
  and c.relname !~ '${OWN_TABLE.source}'`;

/** `more` is asked of each trigger. */
const hasTriggers = (oid: string, more = ''): string => `(
  select count(*) filter (where substr(tgname, 26) in ('_insert', '_update', '_delete')) >= 3
    and bool_and(tgenabled in ('O', 'A') ${more})
  from pg_trigger t where tgrelid = ${oid} and starts_with(tgname, 'rdux_capture_') and ${IS_OUR_TRIGGER})`;

// These are folded into plans, and so go out of date. That is safe: a count that was not noted is zero.
const folded = (name: string, type: string, body: string): Routine => ({
  name,
  head: `() returns ${type} language sql immutable`,
  body,
});

const known = [
  folded(
    'rdux_known_uncovered',
    'oid[]',
    `select array(select c.oid from pg_class c where case when ${IS_APP_TABLE} then ${hasTriggers('c.oid')} is not true end)`,
  ),
  folded('rdux_newest_relation', 'oid', 'select max(oid) from pg_class'),
  folded(
    'rdux_relation_count',
    'bigint',
    `select count(*) from pg_class where oid >= ${FIRST_APP_OID}`,
  ),
];

/** Names the author of what follows. The first call in a transaction notes the counters. */
const attribute: Routine = {
  name: 'rdux_attribute',
  isProcedure: true,
  head: '(action text) language plpgsql',
  body: `
    declare
      noted jsonb; tables oid[]; known oid; newest oid; its_type oid; rel oid; done text;
    begin
      -- Unlike PERFORM, an assignment starts no query.
      done := set_config('${ACTION_SETTING}', action, true);
      if current_setting('${COUNTS_SETTING}', true) <> '' then return; end if;
      tables := ${HOME}.rdux_known_uncovered() || ${COLUMNS};
      known := ${HOME}.rdux_newest_relation();
      select oid, reltype into newest, its_type from pg_class order by oid desc limit 1;
      if newest > known then
        tables := tables || array(select oid from pg_class where oid > known and relkind in ('r', 'f'));
      end if;
      noted := jsonb_build_object('newest', greatest(newest, its_type));
      foreach rel in array tables loop
        if ${countOf('rel')} > 0 then noted := noted || jsonb_build_object(rel, ${countOf('rel')}); end if;
      end loop;
      done := set_config('${COUNTS_SETTING}', noted::text, true);
    end`,
};

/**
 * Only the locks are left of a dropped table. It has a row type, which an index has not.
 * One that the action made itself is newer than what was noted.
 */
const HAS_DROPPED = `(
  select bool_or(relation <= newest and pg_table_is_visible(relation) is null)
    and bool_or(classid = 'pg_type'::regclass and objid <= newest and pg_type_is_visible(objid) is null)
  from held, cast(noted ->> 'newest' as oid) as newest where mode = 'AccessExclusiveLock')`;

/** Of these tables, which the transaction may have written to or altered. */
const confirm: Routine = {
  name: 'rdux_confirm_uncovered',
  head: `(suspects oid[], noted jsonb) returns jsonb language plpgsql ${PLANNING}`,
  body: `
    begin
      return (
        with held as (
          select * from pg_locks where pid = pg_backend_pid()
        ), locks as (
          select relation as oid, array_agg(mode) as modes from held
          where locktype = 'relation' and relation >= ${FIRST_APP_OID}
            and (suspects is null or relation = any (suspects))
            and mode in ('RowExclusiveLock', 'ShareRowExclusiveLock', 'AccessExclusiveLock')
          group by relation
        ), written as (
          select l.oid, coalesce(pg_partition_root(l.oid), l.oid) as root, modes, emptied, altered
          from locks l left join pg_class c on c.oid = l.oid,
            -- TRUNCATE counts no rows, but gives the table a new file.
            lateral (select 'AccessExclusiveLock' = any (modes) and age(c.xmin) <= 0 as emptied,
              'AccessExclusiveLock' = any (modes) and exists (select from pg_attribute
                where attrelid = l.oid and attnum > 0 and age(xmin) <= 0) as altered) as e
          -- One that is newer than the snapshot has no row to see.
          where case when c.oid is null then pg_relation_filenode(l.oid) is not null else ${IS_APP_TABLE} end
            and (emptied or altered or ${countOf('l.oid')} <> coalesce((noted ->> l.oid::text)::bigint, 0)
              or 'RowExclusiveLock' = any (modes) and (c.relkind = 'f' or not current_setting('track_counts')::boolean))
        )
        select coalesce(jsonb_agg(distinct name), '[]') || case when ${HAS_DROPPED} then '["(dropped)"]' else '[]' end::jsonb
        from written w, pg_identify_object_as_address('pg_class'::regclass, root, 0) as a,
          lateral (select a.object_names[1] || '.' || a.object_names[2] as whole) as q,
          lateral (select case when pg_table_is_visible(root) then a.object_names[2] else whole end as name) as n
        where not exists (select from ${HOME}.rdux_captures where table_name in (name, whole) and state = 'left out')
          and (altered or current_setting('session_replication_role') = 'replica'
            -- One that this transaction has enabled was disabled before.
            or not ${hasTriggers('w.oid', `and not ('ShareRowExclusiveLock' = any (modes) and age(t.xmin) <= 0 and t.xmin <> (select min(d.xmin::text)::xid from pg_depend d where classid = 'pg_trigger'::regclass and objid = t.oid))`)}
            or emptied and not exists (select from pg_trigger where tgrelid = w.oid and tgenabled in ('O', 'A')
              and tgfoid = ${routine('rdux_record_truncate')})));
    end`,
};

const IS_DOUBTFUL = `(c.relkind = 'f' or age(c.xmin) <= 0)`;

// Starting a query costs more than running one of these. Where only captured tables were written to, there is one.
const uncovered: Routine = {
  name: 'rdux_uncovered',
  head: '() returns jsonb language plpgsql',
  body: `
    declare
      noted jsonb := nullif(current_setting('${COUNTS_SETTING}', true), '');
      suspects oid[];
    begin
      if ${HOME}.rdux_relation_count() > ${MOST_TO_SCAN} or not current_setting('track_counts')::boolean
        or current_setting('transaction_isolation') <> 'read committed'
        or current_setting('session_replication_role') = 'replica'
        or ${countOf(COLUMNS)} <> coalesce((noted ->> ${COLUMNS}::text)::bigint, 0)
      then
        return ${HOME}.rdux_confirm_uncovered(null, noted);
      end if;
      suspects := array(select c.oid from pg_class c
        where c.oid >= ${FIRST_APP_OID} and (relkind = 'r' or relkind = 'f') and not starts_with(relname, 'rdux_')
          and relpersistence <> 't' and case
            when ${IS_DOUBTFUL} then true
            when ${countOf('c.oid')} = 0 then false
            -- A captured table has three triggers for rows and one for TRUNCATE.
            else not exists (select from pg_trigger t where tgrelid = c.oid
              and tgname >= 'rdux_capture_' and tgname < 'rdux_capturf' and tgenabled = 'O' and age(t.xmin) > 0
              and (tgfoid = ${routine('rdux_never')} and length(tgname) = 32 or tgfoid = ${routine('rdux_record_truncate')})
              offset 3)
          end);
      if suspects = '{}' then return '[]'; end if;
      suspects := ${HOME}.rdux_still_suspect(suspects, noted);
      if suspects = '{}' then return '[]'; end if;
      return ${HOME}.rdux_confirm_uncovered(suspects, noted);
    end`,
};

/** Leaves out those that only earlier transactions wrote to, and those left out on purpose. */
const stillSuspect: Routine = {
  name: 'rdux_still_suspect',
  head: `(suspects oid[], noted jsonb) returns oid[] language plpgsql ${PLANNING}`,
  body: `
    begin
      return array(select c.oid from pg_class c where c.oid = any (suspects) and case
        when ${IS_DOUBTFUL} then true
        when ${countOf('c.oid')} = (noted ->> c.oid::text)::bigint then false
        else not (pg_table_is_visible(c.oid) and exists (select from ${HOME}.rdux_captures
          where table_name = c.relname::text collate "default" and state = 'left out'))
      end);
    end`,
};

export const uncoveredRoutines = [...known, attribute, confirm, stillSuspect, uncovered];
