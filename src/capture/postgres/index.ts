import { join, raw, sql, type Sql } from '../../sql/sql';
import type { Column } from '../../tables/columns';
import type { Triggers } from '../types';
import { install, remove } from './install';
import { quoted, STEADY_TYPE } from './routine';
import { survey } from './survey';

function textOf({ type }: Column, value: Sql): Sql {
  const text = STEADY_TYPE.test(type) ? sql`cast(${value} as text)` : sql`rdux_text(${value})`;
  return sql`(${text} collate "C")`;
}

export const postgresTriggers: Triggers = {
  install,
  remove,
  survey,

  textOf,
  toCodecText: (stored) => stored,
  rowKeyOf(key) {
    const members = key.map(({ column, value }, index) => {
      const label = quoted(`${index === 0 ? '' : ','}${JSON.stringify(column.name)}:`);
      return sql`${raw(label)} || cast(to_json(${textOf(column, value)}) as text)`;
    });
    return sql`((${join([raw(`'{'`), ...members, raw(`'}'`)], ' || ')}) collate "C")`;
  },

  attribute: (actionId) => [sql`call rdux_attribute(${actionId ?? ''})`],
  uncoveredWrites: raw('rdux_uncovered()'),
  beforeCommit: [],
};
