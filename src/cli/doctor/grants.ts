import { raw, type Row } from '../../sql/sql';
import { readRows } from '../inspection';
import { problem, type Finding, type Subject } from './check';

// `current_schemas` leaves out a schema that the role may not use, so this reads the setting too.
const OWN_SCHEMA = `select pg_namespace.oid, quote_ident(nspname) as name
  from pg_class join pg_namespace on pg_namespace.oid = relnamespace
  where relname = 'rdux_migrations' and (nspname = any (current_schemas(false))
    or quote_ident(nspname) = any (regexp_split_to_array(current_setting('search_path'), '\\s*,\\s*'))
    or (nspname = current_user and current_setting('search_path') like '%$user%'))
  order by array_position(current_schemas(false), nspname) limit 1`;

// `prune` notes in the captures how far it got. Triggers insert the changes, as their owner.
const IS_NEEDED = `case relname
  when 'rdux_migrations' then privilege = 'select'
  when 'rdux_layouts' then privilege = 'select'
  when 'rdux_captures' then privilege in ('select', 'update')
  when 'rdux_changes' then privilege <> 'insert'
  else true end`;

// An identity column's sequence needs no grant, and nor does a trigger's function.
const MISSING = raw(`with home as (${OWN_SCHEMA}),
  missing (place, kind, name, privilege, position) as (
    select 1, 'schema', name, 'usage', 1::bigint from home where not has_schema_privilege(oid, 'usage')
    union all
    select 2, 'table', home.name || '.' || quote_ident(relname), privilege, position
    from home join pg_class on relnamespace = home.oid,
      unnest(array['select', 'insert', 'update', 'delete']) with ordinality as needed (privilege, position)
    where case when relkind = 'r' and starts_with(relname, 'rdux_') and ${IS_NEEDED}
      then not has_table_privilege(pg_class.oid, privilege) end
    union all
    select 3, 'sequence', home.name || '.' || quote_ident(relname), 'usage', 1
    from home join pg_class on relnamespace = home.oid
    where case when relkind = 'S' and starts_with(relname, 'rdux_') and not exists (
        select 1 from pg_depend where classid = 'pg_class'::regclass and objid = pg_class.oid and deptype = 'i')
      then not has_sequence_privilege(pg_class.oid, 'usage, update') end
    union all
    select 4, case prokind when 'p' then 'procedure' else 'function' end, format('%s.%I(%s)', home.name, proname, oidvectortypes(proargtypes)), 'execute', 1
    from home join pg_proc on pronamespace = home.oid
    where starts_with(proname, 'rdux_') and not has_function_privilege(pg_proc.oid, 'execute')
      and prorettype not in ('trigger'::regtype, 'event_trigger'::regtype))
  select kind, name, string_agg(privilege, ', ' order by position) as privileges,
    quote_ident(current_user) as role
  from missing group by place, kind, name order by place, name`);

export async function checkGrants({ engine: { core } }: Subject): Promise<Finding[]> {
  if (core.database.dialect.name !== 'postgres') return [];
  return (await readRows(core, MISSING)).map(lacking);
}

function lacking(row: Row): Finding {
  const { kind, name, privileges, role } = row as Record<
    'kind' | 'name' | 'privileges' | 'role',
    string
  >;
  return problem(
    `The role ${role} lacks ${privileges} on the ${kind} ${name}.`,
    `grant ${privileges} on ${kind} ${name} to ${role};`,
  );
}
