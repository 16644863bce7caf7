// Each operation gets `{ runtime, knex, idle }`, the scene's subject, and options to pass on.
import { RACING_WRITES, scribble, writeOutside } from '../invariants/boards';
import { clock } from './clock';
import { PROCESSES, confirm, wrapper } from './shop';

export const PERSON = 'ada@example.com';
export const meta = { actorId: 7 };
/** A repeat must have the first call's payload, so the person is in the first call's meta alone. */
export const KEYED = [{ ref: 'order' }, { idempotencyKey: 'key', meta }];

const withKey = (more) => [KEYED[0], { ...KEYED[1], ...more }];

const PLAIN = {
  perform: ({ runtime }, { action }, more) => runtime.perform(action, ...withKey(more)),
  enqueue: ({ runtime }, { action }, more) => runtime.enqueue(action, ...withKey(more)),
  run: ({ runtime }, { id }, more) => runtime.run(id, more),
  retry: ({ runtime }, { id }, more) => runtime.retry(id, more),
  revert: ({ runtime }, { id }, more) => runtime.revert(id, { meta, ...more }),
  'check the revert': async ({ runtime }, { id }) => (await runtime.checkRevert(id)).code,
  'retry the job': ({ runtime }, { jobId }) => runtime.jobs.retry(jobId),

  start: ({ runtime }, { process }) => runtime.start(PROCESSES[process], ...KEYED),
  resume: ({ runtime }, { processId }) => runtime.resume(processId, { force: true }),
  supply: ({ runtime }, { processId }, more) =>
    runtime.perform(confirm, KEYED[0], { process: processId, ...more }),
  'supply with a key': ({ runtime }, { processId }) =>
    runtime.perform(confirm, ...withKey({ process: processId })),
  signal: ({ runtime }, { processId }, more) => runtime.signal(processId, confirm, KEYED[0], more),
  'signal with a key': ({ runtime }, { processId }) => runtime.signal(processId, confirm, ...KEYED),

  cancel: ({ runtime }, { id, processId }, more) => runtime.cancel(processId ?? id, more),
  abandon: ({ runtime }, { processId }) => runtime.cancel(processId, { compensate: false }),
  'time out': () => clock.timeOut(),
  recover: ({ runtime }) => runtime.recover(),
  prune: ({ runtime }) => runtime.prune({ before: new Date(Date.now() + 60_000) }),
  erase: ({ runtime }) => runtime.erase(meta),
  close: ({ runtime }) => runtime.close(),
  async work({ runtime, idle }) {
    const worker = runtime.work({ concurrency: 1, pollMs: 600_000 });
    await idle();
    await worker.stop();
  },
};

// In no action, on its own or in a transaction, and then in an action. Each gives `{ wrote }`.
for (const write of Object.keys(RACING_WRITES)) {
  PLAIN[write] = async ({ knex }, { boards }, { trx = knex } = {}) => ({
    wrote: await writeOutside(trx, { ...boards, write }),
  });
  PLAIN[`${write} by an action`] = async ({ runtime }, { boards }) => {
    const { ok, val } = await runtime.perform(scribble, { ...boards, write });
    return { wrote: ok && val };
  };
}

/** These send no statement, and act on the other operation's runtime. */
export const INTERRUPTIONS = ['close', 'time out'];

const inAction = (fails) => (operation) => async (caller, subject) => {
  const opts = { call: () => operation(caller, subject) };
  const { ok, val } = await caller.runtime.perform(wrapper, { fails }, { opts, meta });
  return ok ? val : undefined;
};

const SURROUNDINGS = {
  trx: (operation) => (caller, subject) =>
    caller.knex.transaction((trx) => operation(caller, subject, { trx })),
  'an action': inAction(false),
  'a failing action': inAction(true),
};

/** By a name such as 'retry', or 'retry in trx'. */
export function operationNamed(name) {
  const [plain, surroundings] = name.split(' in ');
  return surroundings ? SURROUNDINGS[surroundings](PLAIN[plain]) : PLAIN[plain];
}
