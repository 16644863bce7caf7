import { defineMigration } from '../src/database/migration';

export const { up, down } = defineMigration(
  'actions',
  ({ name, columnTypes: { uuid, json, time } }) => [
    `create table rdux_actions (
      id ${uuid} primary key not null,
      name text not null,
      status text not null,
      payload ${json},
      payload_sanitized boolean not null,
      result ${json},
      error ${json},
      meta ${json} not null,
      down_payload ${json},
      reverted_at ${time},
      parent_id ${uuid},
      process_id ${uuid},
      origin_id ${uuid},
      created_at ${time} not null,
      finished_at ${time},
      actor_id text,
      request_id text,
      stream_key text,
      commit_order bigint,
      kind text,
      untransacted boolean,
      lease_until bigint,
      payload_sealed text,
      down_sanitized boolean,
      down_sealed text,
      notes_sealed text,
      step integer,
      val ${json},
      idempotency_key text,
      holds_key boolean,
      fingerprint ${json},
      retry_of ${uuid},
      retried_by ${uuid},
      erased_at ${time}
    )`,
    // Nearly all are partial, so that an action pays only for the features it uses.
    `create index rdux_actions_name on rdux_actions (name, id)`,
    `create index rdux_actions_status on rdux_actions (status, id) where status <> 'ok'`,
    ...['actor_id', 'request_id', 'stream_key', 'parent_id', 'process_id', 'origin_id'].map(
      (column) =>
        `create index rdux_actions_${column} on rdux_actions (${column}, id)
         where ${column} is not null`,
    ),
    `create index rdux_actions_order on rdux_actions (commit_order) where commit_order is not null`,
    `create index rdux_actions_stream_order on rdux_actions (stream_key, commit_order)
     where stream_key is not null and commit_order is not null`,
    `create unique index rdux_actions_key on rdux_actions (idempotency_key) where holds_key`,
    `create index rdux_actions_retries on rdux_actions (retry_of) where retry_of is not null`,
    `create unique index rdux_actions_one_retry on rdux_actions (retry_of)
     where retry_of is not null and status in ('running', 'ok')`,
    name === 'postgres' && `create sequence rdux_commit_order owned by rdux_actions.commit_order`,

    `create table rdux_action_resources (
      type text not null,
      resource_id text not null,
      action_id ${uuid} not null,
      primary key (type, resource_id, action_id)
    )`,
    `create index rdux_action_resources_action on rdux_action_resources (action_id)`,

    `create table rdux_leases (token ${uuid} primary key not null, renewed_until bigint not null)`,

    // The newest pruned action of each stream, and of all under ''. It still blocks reverts.
    `create table rdux_pruned_streams (
      stream_key text primary key not null,
      commit_order bigint not null
    )`,
  ],
  () => [
    `drop table rdux_pruned_streams`,
    `drop table rdux_leases`,
    `drop table rdux_action_resources`,
    `drop table rdux_actions`,
  ],
);
