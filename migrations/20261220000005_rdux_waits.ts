import { defineMigration } from '../src/database/migration';

export const { up, down } = defineMigration(
  'waits',
  ({ columnTypes: { json } }) => [
    `alter table rdux_processes add column wake_at bigint`,
    `alter table rdux_processes add column cancellation text`,
    `alter table rdux_processes add column idempotency_key text`,
    `alter table rdux_processes add column fingerprint ${json}`,
    `alter table rdux_jobs add column timeout_ms integer`,
    `alter table rdux_consumers add column skipped ${json}`,
  ],
  () => [
    `alter table rdux_consumers drop column skipped`,
    `alter table rdux_jobs drop column timeout_ms`,
    ...['fingerprint', 'idempotency_key', 'cancellation', 'wake_at'].map(
      (column) => `alter table rdux_processes drop column ${column}`,
    ),
  ],
);
