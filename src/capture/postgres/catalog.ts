// The app's tables and their capture triggers, as PostgreSQL's catalog has them.
import { sql } from '../../sql/sql';
import { tableIdentifier } from '../../tables/columns';
import { isOwnTable } from '../setup/own-tables';
import type { Rows } from '../types';
import type { Config } from './plan';

/** What each capture trigger is given, for `survey` to read. */
export interface Installed extends Config {
  /** The table's name, and the digest of its plan, when the triggers were made. */
  name: string;
  digest: string;
  /** rdux's schema then, quoted. */
  home: string;
}

export interface Trigger {
  name: string;
  /** The table or partition that has it, quoted. */
  on: string;
  /** Made by PostgreSQL, for a partition. */
  isCopy: boolean;
  isEnabled: boolean;
  /** As hex. */
  argument: string;
}

export interface Relation {
  oid: string;
  schema: string;
  /** With no prefix where the search path finds it. */
  name: string;
  isVisible: boolean;
  /** With its schema, quoted. */
  quoted: string;
  key: string[];
  isPartitioned: boolean;
  /** Its partitions that hold rows, quoted. */
  leaves: string[];
  /** Those of this installation of rdux. */
  triggers: Trigger[];
  /** rdux's schema, quoted. */
  home: string;
  /** Its schema has another installation's tables. */
  isForeign: boolean;
}

/** All tables but partitions, or the one of that name. */
export async function relationsOf(executor: Rows, name?: string): Promise<Relation[]> {
  const isOrdinary = name !== undefined && /^[^.]+(\.[^.]+)?$/.test(name);
  const resolved = isOrdinary ? tableIdentifier(name).text : null;
  const only = sql`and (c.oid = to_regclass(${resolved}) or (c.relname like '%.%' and ${name}::text in
    (case when pg_table_is_visible(c.oid) then c.relname::text end, n.nspname || '.' || c.relname)))`;
  const rows = await executor.rows(sql`
    with home as (select relnamespace as oid from pg_class where oid = to_regclass('rdux_changes'))
    select json_build_object(
      'oid', c.oid::text, 'schema', n.nspname, 'isVisible', pg_table_is_visible(c.oid),
      'name', case when pg_table_is_visible(c.oid) then c.relname::text else n.nspname || '.' || c.relname end,
      'quoted', format('%I.%I', n.nspname, c.relname), 'isPartitioned', c.relkind = 'p',
      'key', array(select attname from pg_index, unnest(indkey) with ordinality as k (number, place), pg_attribute
        where indrelid = c.oid and indisprimary and place <= indnkeyatts and attrelid = c.oid and attnum = number
        order by place),
      'leaves', array(select relid::text from pg_partition_tree(c.oid) where isleaf and level > 0),
      'triggers', array(select json_build_object('name', tgname, 'on', tgrelid::regclass::text,
          'isCopy', tgparentid <> 0, 'isEnabled', tgenabled in ('O', 'A'), 'argument', encode(tgargs, 'hex'))
        from pg_trigger join pg_proc p on p.oid = tgfoid
        where tgrelid = any (array(select c.oid union select relid from pg_partition_tree(c.oid)))
          and pronamespace = home.oid and starts_with(tgname, 'rdux_capture_')
        order by tgrelid <> c.oid, tgname),
      'home', home.oid::regnamespace::text,
      'isForeign', n.oid is distinct from home.oid
        and exists (select from pg_class where relname = 'rdux_migrations' and relnamespace = n.oid)
    )::text as relation
    from pg_class c join pg_namespace n on n.oid = c.relnamespace left join home on true
    where c.relkind in ('r', 'p', 'f') and c.relpersistence <> 't'
      and n.nspname not in ('pg_catalog', 'information_schema')
      ${name === undefined ? sql`and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e')` : only}
      and not c.relispartition
    order by not pg_table_is_visible(c.oid), n.nspname, c.relname`);
  return rows
    .map(({ relation }) => JSON.parse(relation as string) as Relation)
    .filter((relation) => !isOwnTable(relation.name));
}

export function installedIn({ argument }: Trigger): Installed {
  // It ends with a zero byte.
  return JSON.parse(Buffer.from(argument.slice(0, -2), 'hex').toString()) as Installed;
}

/** In ASCII, so that it reads the same in any encoding. */
export function asArgument(installed: Installed): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(installed).replace(/[^ -~]/g, escape);
}
