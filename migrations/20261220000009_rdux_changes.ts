import { CREATE_FIRST_ROUTINES, DROP_ROUTINES } from '../src/capture/postgres/routines';
import { removeAll } from '../src/capture/sqlite/upkeep';
import { defineMigration } from '../src/database/migration';

export const { up, down } = defineMigration(
  'changes',
  ({ name, columnTypes: { uuid, json, time, serial } }) => {
    const bytewise = name === 'postgres' ? 'collate "C"' : '';
    return [
      `create table rdux_changes (
        id ${serial} ${name === 'postgres' ? 'primary key' : ''},
        table_name text ${bytewise} not null,
        row_key text ${bytewise} not null,
        other_key text,
        type text not null,
        before_row text,
        after_row text,
        layout text not null,
        action_id ${uuid},
        created_at ${time} not null,
        erased boolean
      )`,
      `create index rdux_changes_row on rdux_changes (table_name, row_key, id)`,
      `create index rdux_changes_action on rdux_changes (action_id, id) where action_id is not null`,
      `create index rdux_changes_inside on rdux_changes (table_name, created_at, id) where action_id is not null`,
      `create index rdux_changes_outside on rdux_changes (table_name, created_at, id) where action_id is null`,
      `create table rdux_captures (
        table_name text primary key not null,
        state text not null,
        options ${json} not null,
        captured_at ${time},
        ended_at ${time},
        pruned_until ${time}
      )`,
      // With no key, so that two writers who note the same layout don't wait for each other.
      `create table rdux_layouts (label text not null, columns text not null)`,
      `alter table rdux_actions add column capture ${json}`,
      name === 'postgres' && CREATE_FIRST_ROUTINES,
    ];
  },
  ({ name }) => [
    name === 'postgres' && DROP_ROUTINES,
    `alter table rdux_actions drop column capture`,
    `drop table rdux_layouts`,
    `drop table rdux_captures`,
    `drop table rdux_changes`,
  ],
  async (scope, { name }) => {
    if (name === 'sqlite') await removeAll(scope);
  },
);
