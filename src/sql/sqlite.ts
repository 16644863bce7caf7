import { isObject } from '../validation';
import type { Dialect } from './dialect';
import { allOf, PLACEHOLDER, raw, sql, type Sql } from './sql';

export const sqlite: Dialect = {
  name: 'sqlite',
  singleWriter: true,
  columnTypes: {
    uuid: 'text',
    json: 'text',
    time: 'text',
    serial: 'integer primary key autoincrement',
  },
  now: raw(`cast((julianday('now') - 2440587.5) * 86400000 as integer)`),
  forUpdate: raw(''),
  skipLocked: raw(''),
  overridingIdentity: raw(''),

  render: ({ text }) => text.replaceAll(PLACEHOLDER, '?'),

  // The write lock is taken at the start: a reader that asks for it later can only fail.
  begin: () => raw('begin immediate'),
  readOnly: {
    begin: [raw('pragma query_only = on'), raw('begin')],
    after: raw('pragma query_only = off'),
  },
  lock: () => undefined,
  beginAgain: () => [],

  nextCommitOrder: () =>
    raw(`1 + max(
      coalesce((select max(commit_order) from rdux_actions where commit_order is not null), 0),
      coalesce((select commit_order from rdux_pruned_streams where stream_key = ''), 0))`),

  tableExists: (name) => sql`select 1 from sqlite_master where type = 'table' and name = ${name}`,

  jsonObject: (key, column) => sql`json_object(${key}, ${raw(column)})`,

  withItem: (array, index, item) =>
    sql`json_set(${array}, ${`$[${index}]`}, json(${JSON.stringify(item)}))`,

  contains: (column, value) => containment(raw(`json_type(${column})`), raw(column), value, 0),
};

/** Walks with `json_each` rather than a JSON path, which can't spell every key. */
function containment(type: Sql, json: Sql, wanted: unknown, depth: number): Sql {
  const member = raw(`member${depth}`);
  const hasMember = (conditions: Sql[], value: unknown): Sql => {
    const matches = containment(sql`${member}.type`, sql`${member}.value`, value, depth + 1);
    return sql`exists (
      select 1 from json_each(${json}) as ${member} where ${allOf([...conditions, matches])})`;
  };
  // `case` keeps `json_each` away from members that are not JSON text.
  const ifType = (name: string, conditions: Sql[]): Sql =>
    sql`(case when ${type} = ${name} then ${allOf(conditions)} else 0 end)`;

  if (Array.isArray(wanted)) {
    return ifType(
      'array',
      wanted.map((item) => hasMember([], item)),
    );
  }
  if (isObject(wanted)) {
    const entries = Object.entries(wanted);
    return ifType(
      'object',
      entries.map(([key, item]) => hasMember([sql`${member}.key = ${key}`], item)),
    );
  }
  if (typeof wanted === 'string') return sql`(${type} = 'text' and ${json} = ${wanted})`;
  if (typeof wanted === 'number') {
    return sql`(${type} in ('integer', 'real') and ${json} = ${wanted})`;
  }
  return sql`${type} = ${JSON.stringify(wanted)}`;
}
