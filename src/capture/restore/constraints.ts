// What the database's catalog says of a table's foreign keys and unique indexes.
import type { Dialect } from '../../sql/dialect';
import { identifier, onAppTable, raw, sql, type Sql } from '../../sql/sql';
import { tableIdentifier } from '../../tables/columns';
import type { Rows } from '../types';

export interface ForeignKey {
  child: string;
  columns: string[];
  parent: string;
  referenced: string[];
  /** A change of the referenced columns takes the children along. */
  followsUpdates: boolean;
  /** SQLite checks none unless it is told to. */
  isEnforced: boolean;
}

export interface UniqueIndex {
  /** Expressions on the table's columns. None for an exclusion constraint, which does not go by equality. */
  parts: Sql[];
  /** For a partial one. */
  where: Sql | undefined;
  /** All that it depends on. */
  columns: string[];
}

export interface Constraints {
  /** Those that lead from the table, and those that lead to it. */
  foreignKeys: ForeignKey[];
  /** But for the primary key. */
  uniques: UniqueIndex[];
  /** On PostgreSQL: identity columns, which only an insert can give a chosen value. */
  alwaysGenerated: string[];
  /** Other tables inherit from it, and have rows of their own. */
  hasHeirs: boolean;
  /** On SQLite: a write that breaks a constraint may replace the other row, or be skipped. */
  hasConflictClause: boolean;
  /** On SQLite: a write may break a foreign key and yet succeed. */
  checksKeysLate: boolean;
}

export function constraintsOf(
  executor: Rows,
  dialect: Dialect,
  table: string,
): Promise<Constraints> {
  return dialect.name === 'postgres' ? onPostgres(executor, table) : onSqlite(executor, table);
}

const parse = <T>(json: unknown): T[] => JSON.parse((json as string | null) ?? '[]') as T[];

async function onPostgres(executor: Rows, table: string): Promise<Constraints> {
  const names = (relation: string, numbers: string): Sql =>
    raw(`(select json_agg(attname order by place) from unnest(${numbers}) with ordinality as part (number, place)
      join pg_attribute on attrelid = ${relation} and attnum = number)`);
  const root = (relation: string): string =>
    `coalesce(pg_partition_root(${relation}), ${relation})`;
  const nameOf = (relation: string): Sql =>
    raw(`(select case when pg_table_is_visible(named.oid) then '' else nspname || '.' end || relname
      from pg_class as named join pg_namespace on pg_namespace.oid = relnamespace where named.oid = ${root(relation)})`);
  const [found] = await executor.rows(
    onAppTable(sql`select (relkind = 'r' and relhassubclass)::integer as heirs,
      (select json_agg(attname) from pg_attribute where attrelid = own.oid and attidentity = 'a') as always,
      (select json_agg(json_build_object('child', ${nameOf('conrelid')}, 'columns', ${names('conrelid', 'conkey')},
          'parent', ${nameOf('confrelid')}, 'referenced', ${names('confrelid', 'confkey')},
          'followsUpdates', confupdtype = 'c', 'isEnforced', true))
        from pg_constraint where contype = 'f' and conparentid = 0
          and own.oid in (${raw(root('conrelid'))}, ${raw(root('confrelid'))})) as keys,
      (select json_agg(json_build_object('where', pg_get_expr(indpred, indrelid),
          'parts', array(select pg_get_indexdef(indexrelid, part, false) from generate_series(1, indnkeyatts) as part where indisunique),
          'columns', array(select attname from pg_attribute where attrelid = indrelid and (attnum = any (indkey) or attnum in (
            select refobjsubid from pg_depend where classid = 'pg_class'::regclass and objid = indexrelid and refobjid = indrelid)))))
        from pg_index where indrelid = own.oid and (indisunique or indisexclusion) and not indisprimary) as uniques
      from pg_class as own where own.oid = to_regclass(${tableIdentifier(table).text})`),
  );
  type Index = { parts: string[]; where: string | null; columns: string[] };
  return {
    foreignKeys: parse(found?.keys),
    uniques: parse<Index>(found?.uniques).map(({ parts, where, columns }) => ({
      parts: parts.map(raw),
      where: where === null ? undefined : raw(where),
      columns,
    })),
    alwaysGenerated: parse(found?.always),
    hasHeirs: Number(found?.heirs) === 1,
    hasConflictClause: false,
    checksKeysLate: false,
  };
}

async function onSqlite(executor: Rows, table: string): Promise<Constraints> {
  const [own] =
    await executor.rows(sql`select sql as definition, (select * from pragma_foreign_keys) as enforced
    from sqlite_master where type = 'table' and name = ${table}`);
  const definition = (own?.definition ?? '') as string;
  const isEnforced = Boolean(own?.enforced);
  // A reference may spell names in another case, or leave out the columns of a primary key.
  const parts = await executor.rows(sql`
    select child.name as child, link.id, link."from" as own, parent.name as parent, link.on_update,
      (select name from pragma_table_xinfo(parent.name)
        where name = link."to" collate nocase or link."to" is null and pk = link.seq + 1) as other
    from sqlite_master as child, pragma_foreign_key_list(child.name) as link, sqlite_master as parent
    where child.type = 'table' and parent.type = 'table' and parent.name = link."table" collate nocase
      and ${table} in (child.name, parent.name)
    order by child.name, link.id, link.seq`);
  const foreignKeys = new Map<string, ForeignKey>();
  for (const { child, id, own: column, parent, on_update: onUpdate, other } of parts) {
    const name = JSON.stringify([child, id]);
    const followsUpdates = isEnforced && onUpdate === 'CASCADE';
    const key =
      foreignKeys.get(name) ??
      ({ child, parent, columns: [], referenced: [], followsUpdates, isEnforced } as ForeignKey);
    foreignKeys.set(name, key);
    key.columns.push(column as string);
    key.referenced.push(other as string);
  }
  return {
    foreignKeys: [...foreignKeys.values()],
    uniques: await sqliteUniques(executor, table),
    alwaysGenerated: [],
    hasHeirs: false,
    hasConflictClause: /\bon\s+conflict\b/i.test(definition),
    checksKeysLate: !isEnforced || /\bdeferred\b/i.test(definition),
  };
}

async function sqliteUniques(executor: Rows, table: string): Promise<UniqueIndex[]> {
  const indexes = await executor.rows(sql`
    select (select sql from sqlite_master where name = own.name) as definition, own.partial,
      (select json_group_array(json_array(name, coll)) from pragma_index_xinfo(own.name) where key) as parts,
      (select json_group_array(name) from pragma_table_xinfo(${table})) as columns
    from pragma_index_list(${table}) as own where own."unique" and own.origin <> 'pk'`);
  return indexes.map((index) => {
    const definition = (index.definition ?? '') as string;
    const parts = parse<[string | null, string]>(index.parts);
    const mentioned = parse<string>(index.columns).filter((name) =>
      definition.slice(definition.indexOf('(')).toLowerCase().includes(name.toLowerCase()),
    );
    const where = index.partial ? /\)\s*where\b([^]*)$/i.exec(definition)?.[1] : undefined;
    // The catalog does not give an expression, so no row can be named as its holder.
    const isPlain = parts.every(([name]) => name !== null);
    return {
      parts: isPlain
        ? parts.map(
            ([name, collation]) =>
              sql`${identifier(name as string)} collate ${identifier(collation)}`,
          )
        : [],
      where: where === undefined ? undefined : raw(`${where}\n`),
      columns: [...new Set([...parts.flatMap(([name]) => name ?? []), ...mentioned])],
    };
  });
}

/** On PostgreSQL: has the checks and triggers that wait for the commit run now. None where there are none. */
export async function earlyChecks(executor: Rows, dialect: Dialect): Promise<Sql[]> {
  if (dialect.name !== 'postgres') return [];
  const waiting = await executor.rows(
    raw(`select format('%s.%I', connamespace::regnamespace, conname) as name,
        (bool_and(condeferrable) and has_schema_privilege(connamespace, 'usage'))::integer as nameable
      from pg_constraint group by connamespace, conname having bool_or(condeferred)`),
  );
  if (waiting.length === 0) return [];
  const names = waiting
    .filter(({ nameable }) => Number(nameable) === 1)
    .map(({ name }) => name as string);
  const deferAgain = names.length > 0 ? [raw(`set constraints ${names.join(', ')} deferred`)] : [];
  return [raw('set constraints all immediate'), ...deferAgain];
}
