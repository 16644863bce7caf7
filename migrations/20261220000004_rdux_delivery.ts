import { defineMigration } from '../src/database/migration';

export const { up, down } = defineMigration(
  'delivery',
  ({ columnTypes: { uuid, json, time } }) => [
    `create table rdux_jobs (
      id ${uuid} primary key not null,
      kind text not null,
      name text not null,
      status text not null,
      action_id ${uuid},
      event_id ${uuid},
      attempts integer not null,
      max_attempts integer not null,
      run_at bigint not null,
      error ${json},
      created_at ${time} not null,
      finished_at ${time},
      lease_token ${uuid},
      lease_until bigint,
      relayed_at bigint
    )`,
    `create index rdux_jobs_due on rdux_jobs (run_at) where status = 'pending'`,
    `create index rdux_jobs_status on rdux_jobs (status, id) where status <> 'done'`,
    `create index rdux_jobs_action on rdux_jobs (action_id) where action_id is not null`,

    `create table rdux_consumers (
      name text primary key not null,
      position bigint not null,
      seeks integer not null,
      error ${json},
      lease_token ${uuid},
      lease_until bigint
    )`,
  ],
  () => [`drop table rdux_consumers`, `drop table rdux_jobs`],
);
