import { defineMigration } from '../src/database/migration';

export const { up, down } = defineMigration(
  'processes',
  ({ columnTypes: { uuid, json, time } }) => [
    `create table rdux_processes (
      id ${uuid} primary key not null,
      name text not null,
      status text not null,
      payload ${json},
      payload_sanitized boolean not null,
      steps ${json} not null,
      error ${json},
      meta ${json} not null,
      created_at ${time} not null,
      finished_at ${time},
      actor_id text,
      request_id text,
      payload_sealed text,
      compensating boolean,
      recoveries integer,
      lease_token ${uuid},
      lease_until bigint,
      erased_at ${time}
    )`,
    `create index rdux_processes_name on rdux_processes (name, id)`,
    `create index rdux_processes_status on rdux_processes (status, id) where status <> 'ok'`,
    `create index rdux_processes_actor on rdux_processes (actor_id, id) where actor_id is not null`,
  ],
  () => [`drop table rdux_processes`],
);
