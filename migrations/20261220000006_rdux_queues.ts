import { defineIndexes } from '../src/database/indexes';

export const { up, down, config } = defineIndexes('queues', [
  // `+ 0` keeps the planner from walking `rdux_jobs_due` through the jobs of other names.
  {
    name: 'rdux_jobs_queue',
    table: 'rdux_jobs',
    definition: `((kind || ' ' || name), (run_at + 0)) where status = 'pending'`,
  },
  {
    name: 'rdux_processes_wake',
    table: 'rdux_processes',
    definition: `(name, wake_at) where status = 'waiting' and wake_at is not null`,
  },
  {
    name: 'rdux_processes_key',
    table: 'rdux_processes',
    definition: `(idempotency_key) where idempotency_key is not null`,
    unique: true,
  },
]);
