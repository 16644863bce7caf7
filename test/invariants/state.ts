import { readCaptured } from './captured';
import { ACTION_COLUMNS, PROCESS_COLUMNS } from './ledger';

export const parsed = (json) => (typeof json === 'string' ? JSON.parse(json) : json);

/** The groups among `rows` that have more than one member. A row with no key is in none. */
export function duplicates(rows, keyOf) {
  const groups = new Map();
  for (const row of rows) {
    const key = keyOf(row);
    if (key) groups.set(key, [...(groups.get(key) ?? []), row]);
  }
  return [...groups.values()].filter((group) => group.length > 1);
}

const byId = (rows) => new Map(rows.map((row) => [row.id, row]));
const asPruned = (row) => ({ ...row, pruned: true });

/** What the invariants are judged on. `actions` and `processes` include the pruned ones. */
export async function readState(run) {
  const { db } = run;
  const actions = [
    ...(await db('deleted_actions')).map(asPruned),
    ...(await db('rdux_actions').select(...ACTION_COLUMNS, 'error')).map((row) => ({
      ...row,
      error: parsed(row.error),
    })),
  ];
  const processes = [
    ...(await db('deleted_processes').select(PROCESS_COLUMNS)).map(asPruned),
    ...(await db('rdux_processes')).map((row) => ({
      ...row,
      steps: parsed(row.steps),
      error: parsed(row.error),
    })),
  ];
  return {
    effectful: [],
    compensating: [],
    abandoned: [],
    charges: [],
    signals: [],
    erased: [],
    standing: [],
    now: Date.now(),
    ...run,
    actions,
    processes,
    jobs: await db('rdux_jobs').select('id', 'kind', 'name', 'status', 'action_id', 'run_at'),
    effects: await db('effects'),
    ...(await readCaptured(run)),
    actionById: byId(actions),
    processById: byId(processes),
  };
}
