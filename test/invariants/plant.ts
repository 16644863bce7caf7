// Damages bring their own rows, so that they work on any app's database.
import { randomUUID } from 'node:crypto';

export const EFFECTFUL = 'planted.effect';
export const COMPENSATING = 'planted.compensating';

async function insert({ db }, table, columns) {
  const row = {
    id: randomUUID(),
    name: 'planted',
    created_at: new Date().toISOString(),
    ...columns,
  };
  await db(table).insert(row);
  return row.id;
}

const record = { status: 'ok', payload_sanitized: false, meta: '{}' };

export const longAgo = new Date(0).toISOString();

export const plantAction = (run, columns = {}) =>
  insert(run, 'rdux_actions', { ...record, ...columns });

export function plantProcess(run, { steps = [], ...columns } = {}) {
  run.compensating = [...(run.compensating ?? []), COMPENSATING];
  return insert(run, 'rdux_processes', { ...record, steps: JSON.stringify(steps), ...columns });
}

export const plantJob = (run, columns) =>
  insert(run, 'rdux_jobs', { kind: 'action', attempts: 0, max_attempts: 1, run_at: 0, ...columns });

/** An action that should have an effect, with one unless `effect` is null. */
export async function plantEffect(run, columns = {}, effect = {}) {
  run.effectful = [...(run.effectful ?? []), EFFECTFUL];
  const id = await plantAction(run, { name: EFFECTFUL, ...columns });
  if (effect) await run.db('effects').insert({ action_id: id, ref: id, ...effect });
  return id;
}

/** Copies the list, which the undamaged run shares. */
export function add(run, list, ...items) {
  run[list] = [...(run[list] ?? []), ...items];
}
