// A table's plan is the SQL that turns its rows `o` (old) and `n` (new) into stored text. The
// database writes it, so that it can write another once the table has been altered.
import type { Settings } from '../types';
import { HOME, SAFE_PATH, STEADY_TYPE, type Routine } from './routine';

/** What `captureTables` knew. It is kept in the table's own function, so a dump has it. */
export interface Config extends Settings {
  /** The table's own function. Its triggers' names begin with this. */
  recorder: string;
  /** With its schema, quoted. */
  table: string;
  /** The schema in which the table's name needs no prefix. */
  schema: string | null;
  /** Those that were hidden, with or without `hide`. */
  hidden: string[];
  /** The others, with their kinds, or with `any` where no kind would make them secret. */
  shown: Record<string, string>;
  /** Follows a secret column that is renamed. Numbers hold only while the table has this oid. */
  secretsAt: { oid: string; hide: number[]; keep: number[] };
  /** Each secret's rank among the columns, from 1. A dump does not raise it. */
  secretRanks: Record<string, number>;
  /** The columns' numbers. The plan keeps these where a dump has lowered them, and so stays the same. */
  numbers: Record<string, number>;
}

export type Part =
  | 'oldKey'
  | 'newKey'
  | 'oldRow'
  | 'newRow'
  | 'movedRow'
  | 'oldPart'
  | 'newPart'
  | 'matters'
  | 'moves';

export type Plan = Record<Part, string> & { name: string; layout: string };

const MOST_COLUMNS = 1600;

// A time's own text in ISO style and UTC, by way of JSON. Changing the settings would cost each row more.
const isoText = (time: string): string => `translate(to_json(${time})::text, 'T"', ' ')`;
const utcText = (time: string): string =>
  `replace(replace(${isoText(`timezone(interval '0', ${time})`)} || '+00', ' BC+00', '+00 BC'), 'infinity+00', 'infinity')`;

const objectOf: Routine = {
  name: 'rdux_object_sql',
  head: `(members text[]) returns text language sql immutable ${SAFE_PATH}`,
  body: `select format('''{'' || array_to_string(array[%s]::text[], '','') || ''}''', array_to_string(members, ', '))`,
};

/**
 * A query of the catalog sees a snapshot, which may be older than the table that is being written
 * to. Being volatile gets it a new one in READ COMMITTED. For the other levels, it asks in ways that
 * see the present.
 */
const layout: Routine = {
  name: 'rdux_layout',
  head: `(rel regclass) returns table (number smallint, name text, type text, place integer)
    language plpgsql volatile ${SAFE_PATH}`,
  body: `
    declare
      index oid; key smallint[]; newer_key text[];
      last integer := (select relnatts from pg_class where oid = rel);
    begin
      select indexrelid, (indkey::smallint[])[0:indnkeyatts - 1] into index, key
        from pg_index where indrelid = rel and indisprimary;
      if current_setting('transaction_isolation') not like 'read %' then
        last := ${MOST_COLUMNS};
        if pg_get_indexdef(index) is null then
          select array_agg(pg_get_indexdef(newer, at, true) order by at) into newer_key
            from pg_get_replica_identity_index(rel) newer, generate_series(1, 32) at
            where pg_index_column_has_property(newer, at, 'orderable')
              and not exists (select from pg_index where indexrelid = newer);
        end if;
      end if;
      for number in select at from generate_series(1, last) at
        where has_column_privilege(rel, at::smallint, 'select') is not null
      loop
        name := (pg_identify_object_as_address('pg_class'::regclass, rel, number)).object_names[3];
        -- coalesce gives the type below a domain.
        execute format('select pg_typeof(coalesce((null::%s).%I, null))::text', rel, name) into type;
        place := case when newer_key is null then array_position(key, number)
          else array_position(newer_key, quote_ident(name)) end;
        return next;
      end loop;
    end`,
};

const treatments: Routine = {
  name: 'rdux_treatments',
  head: `(rel regclass, config jsonb)
    returns table (number smallint, name text, type text, place integer, treatment text)
    language sql stable ${SAFE_PATH}`,
  body: `
    with columns as (
      select *, row_number() over (order by number) as rank, case
          when type = 'boolean' then 'boolean'
          when type = 'date' then 'date'
          when type ~ '^timestamp with(out)? time zone$' then 'time'
          when type in ('smallint', 'integer', 'bigint', 'numeric', 'real', 'double precision') then 'number'
          else 'other' end as kind,
        case when config #>> '{secretsAt,oid}' = rel::oid::text then config -> 'secretsAt' end as at
      from ${HOME}.rdux_layout(rel))
    select number, name, type, place, case
        when config -> 'hidden' @> to_jsonb(name) or at -> 'hide' @> to_jsonb(number) then 'hide'
        when config -> 'keep' @> to_jsonb(name) then 'keep'
        when at -> 'keep' @> to_jsonb(number) then 'keep'
        -- A secret that can't be found by number is lost if its name is gone, or is a later column's.
        when config -> 'shown' ->> name is null
          and (select jsonb_agg(number) from columns) @> ((at -> 'hide') || (at -> 'keep')) is not true
          and exists (select from jsonb_each_text(config -> 'secretRanks') as secret
            left join columns c on c.name = secret.key where c.name is null or c.rank > secret.value::integer)
          then 'hide'
        when config -> 'shown' ->> name in ('any', kind) then 'plain'
        when ${HOME}.rdux_is_secret(name, kind) then 'hide'
        else 'plain' end
      from columns`,
};

const nameOf: Routine = {
  name: 'rdux_name',
  head: `(rel regclass, config jsonb) returns text language sql stable ${SAFE_PATH}`,
  body: `
    select case when names[1] = config ->> 'schema' then names[2] else names[1] || '.' || names[2] end
      from pg_identify_object_as_address('pg_class'::regclass, rel, 0) as address (kind, names, args)`,
};

// Not really immutable. That has the planner call it once and keep the answer in a plan, which is
// thrown away when the table that the plan names is altered.
const plan: Routine = {
  name: 'rdux_plan',
  head: `(rel regclass, config jsonb) returns jsonb language sql immutable strict ${SAFE_PATH} set jit = off`,
  body: `
    with columns as (
      -- %1$s will be the row.
      select *, '%1$s."' || replace(replace(name, '"', '""'), '%', '%%') || '"' as field,
        replace(quote_literal(to_json(name)::text || ':'), '%', '%%') as label
      from ${HOME}.rdux_treatments(rel, config)
    ), texts as (
      select *, case when type ~ '${STEADY_TYPE.source}' then field || '::text'
        when type in ('date', 'timestamp without time zone') then format($$${isoText('%s')}$$, field)
        when type = 'timestamp with time zone' then format($$${utcText('%s')}$$, field)
        else 'case when num_nulls(' || field || ') = 0 then format(''%%s'', ' || field || ') end' end as as_text
      from columns
    ), members as (
      select *, label || ' || coalesce(' || case treatment
          when 'hide' then 'case when num_nulls(' || field || ') = 0 then ''%2$s'' end'
          when 'keep' then '''['' || to_json(' || as_text || ')::text || '']'''
          else 'to_json(' || as_text || ')::text' end || ', ''null'')' as member,
        case when type ~ '^(smallint|integer|bigint|uuid|boolean|date|bytea|timestamp with(out)? time zone)$'
          then format(field, 'o') || ' is distinct from ' || format(field, 'n')
          else '(' || format(as_text, 'o') || ') collate "C" is distinct from (' || format(as_text, 'n') || ') collate "C"'
        end as differs
      from texts
    ), sides as (
      select *, format(member, 'o', 'true') as old, format(member, 'n', 'true') as new,
        case when treatment = 'hide' then member
          else label || ' || to_json(' || as_text || ')::text' end as key_member
      from members order by number
    )
    select jsonb_build_object(
      'name', ${HOME}.rdux_name(rel, config),
      'layout', json_agg(json_build_array(name, type, greatest(number, (config -> 'numbers' ->> name)::integer)) order by number)::text,
      'oldKey', ${HOME}.rdux_object_sql(array_agg(format(key_member, 'o', 'true') order by place) filter (where place is not null)),
      'newKey', ${HOME}.rdux_object_sql(array_agg(format(key_member, 'n', 'true') order by place) filter (where place is not null)),
      'oldRow', ${HOME}.rdux_object_sql(array_agg(old order by number)),
      'newRow', ${HOME}.rdux_object_sql(array_agg(new order by number)),
      'movedRow', ${HOME}.rdux_object_sql(array_agg(case when treatment <> 'hide' then new
        else format('case when %s then %s else %s end', differs, format(member, 'n', 'false'), new) end order by number)),
      'oldPart', ${HOME}.rdux_object_sql(array_agg(format('case when %s then %s end', differs, old) order by number) filter (where place is null)),
      'newPart', ${HOME}.rdux_object_sql(array_agg(format('case when %s then %s end', differs, new) order by number) filter (where place is null)),
      'moves', coalesce(string_agg(differs, ' or ' order by number) filter (where place is not null), 'false'),
      'matters', coalesce(string_agg(differs, ' or ' order by number)
        filter (where place is null and not config -> 'ignore' @> to_jsonb(name)), 'false'))
    from sides`,
};

export const planRoutines = [objectOf, layout, treatments, nameOf, plan];
