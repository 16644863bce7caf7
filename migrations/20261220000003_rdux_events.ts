import { defineMigration } from '../src/database/migration';

// All but `position`, which is set once the event has committed.
const CONTENT = `sequence, id, name, entity, entity_id, version, data, meta, action_id, created_at,
  shape, sealed, extras, idempotency_key`;

const REFUSAL = `'rdux_events is protected: a stored event changes only inside enableWrites'`;

export const { up, down } = defineMigration(
  'events',
  ({ name, columnTypes: { uuid, json, time, serial } }) => [
    `create table rdux_events (
      sequence ${serial},
      id ${uuid} not null ${name === 'postgres' ? 'primary key' : 'unique'},
      name text not null,
      entity text,
      entity_id text,
      version integer,
      data ${json},
      meta ${json} not null,
      action_id ${uuid},
      created_at ${time} not null,
      position bigint,
      shape integer not null,
      sealed text,
      extras ${json},
      idempotency_key text
    )`,
    `create unique index rdux_events_version on rdux_events (entity, entity_id, version)`,
    `create index rdux_events_name on rdux_events (name, id)`,
    `create index rdux_events_action on rdux_events (action_id) where action_id is not null`,
    `create unique index rdux_events_key on rdux_events (idempotency_key)
     where idempotency_key is not null`,
    `create unique index rdux_events_position on rdux_events (position) where position is not null`,
    `create index rdux_events_unnumbered on rdux_events (sequence) where position is null`,

    ...(name === 'postgres'
      ? [
          `create function rdux_refuse_event_change() returns trigger language plpgsql as
           $$ begin raise exception ${REFUSAL}; end $$`,
          `create trigger rdux_protect before update of ${CONTENT} or delete or truncate
           on rdux_events for each statement
           when (current_setting('rdux.writes', true) is distinct from 'on')
           execute function rdux_refuse_event_change()`,
        ]
      : [
          `create table if not exists rdux_write_permits (permit integer)`,
          ...Object.entries({ update: `update of ${CONTENT}`, delete: 'delete' }).map(
            ([verb, change]) =>
              `create trigger rdux_protect_rdux_events_${verb} before ${change} on rdux_events
               when not exists (select 1 from rdux_write_permits)
               begin select raise(abort, ${REFUSAL}); end`,
          ),
        ]),
  ],
  ({ name }) => [
    `drop table rdux_events`,
    name === 'postgres'
      ? `drop function rdux_refuse_event_change()`
      : `drop table rdux_write_permits`,
  ],
);
