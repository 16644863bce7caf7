import { CAPTURED_SCENES } from './captured-scenes';
import { TIMEOUT_MS } from './clock';
import { KEYED, PERSON, meta } from './operations';
import { PROCESSES, book, confirm, hurry, invite, pay, world, wrapper } from './shop';

const order = { ref: 'order', who: PERSON };
const keyed = [KEYED[0], { ...KEYED[1], meta: { ...meta, who: PERSON } }];
const failing = (call) => call.catch(() => undefined);

const performed =
  (action, ...call) =>
  ({ runtime }) =>
    failing(runtime.perform(action, ...(call.length > 0 ? call : [order, { meta }])));

const started =
  (process) =>
  ({ runtime }) =>
    failing(runtime.start(PROCESSES[process], order, { meta }));

const enqueued =
  (action, attempts, options) =>
  async ({ runtime, workOnce }) => {
    await runtime.enqueue(action, keyed[0], { ...keyed[1], ...options });
    for (let attempt = 0; attempt < attempts; attempt++) await workOnce();
  };

/**
 * `set` leaves the database as `shows` says, with `endings` for the performers. The subject is then
 * the oldest action, process and job. Each of `rivals` is paired with itself, with each of the
 * others, and with each of `bystanders`, in both orders.
 */
export const SCENES = {
  'a new key': {
    action: book,
    rivals: ['perform', 'enqueue'],
    bystanders: ['perform in trx', 'perform in a failing action', 'recover', 'erase', 'close'],
  },
  'a new key for a charge': {
    action: pay,
    endings: { pay: ['throw'] },
    rivals: ['perform'],
    bystanders: ['recover', 'prune', 'erase', 'close'],
  },
  'a new key for an action with a timeout': {
    action: hurry,
    rivals: ['perform'],
    bystanders: ['time out'],
  },
  'an enqueued charge with a timeout': {
    set: enqueued(pay, 0, { timeoutMs: TIMEOUT_MS }),
    shows: 'pay pending, job pending',
    rivals: ['work'],
    bystanders: ['time out'],
  },
  'a pending action': {
    set: ({ runtime }) => runtime.store(book, order, { meta }),
    shows: 'book pending',
    rivals: ['run', 'cancel'],
    bystanders: ['run in trx', 'run in an action', 'recover', 'prune', 'erase', 'close'],
  },
  'an enqueued charge': {
    action: pay,
    set: enqueued(pay, 0),
    shows: 'pay pending, job pending',
    rivals: ['run', 'work'],
    bystanders: ['enqueue', 'perform', 'cancel', 'recover', 'erase', 'close'],
  },
  'an enqueued action between attempts': {
    action: book,
    endings: { book: ['throw'] },
    set: enqueued(book, 1),
    shows: 'book failed, job pending',
    rivals: ['work', 'cancel'],
    bystanders: ['retry', 'enqueue', 'perform', 'prune', 'erase'],
  },
  'a job whose worker died': {
    endings: { pay: ['crash'] },
    set: enqueued(pay, 1),
    shows: 'pay running, job running',
    rivals: ['work'],
    bystanders: ['recover', 'retry', 'cancel', 'erase'],
  },
  'a dead job with notes': {
    endings: { pay: ['throw early', 'throw'] },
    set: enqueued(pay, 2, { maxAttempts: 2 }),
    shows: 'pay failed, pay failed, job dead',
    rivals: ['retry the job', 'retry'],
    bystanders: ['prune', 'erase'],
  },
  'a failed action with a key': {
    action: book,
    endings: { book: ['throw'] },
    set: performed(book, ...keyed),
    shows: 'book failed',
    rivals: ['retry', 'perform'],
    bystanders: ['retry in trx', 'prune', 'erase'],
  },
  'a failed charge whose retry notes and throws': {
    endings: { pay: ['throw early', 'throw'] },
    set: performed(pay),
    shows: 'pay failed',
    rivals: ['retry'],
    bystanders: ['recover', 'prune', 'erase', 'close'],
  },
  'a failed charge whose retry notes and declines': {
    endings: { pay: ['throw early', 'fail'] },
    set: performed(pay),
    shows: 'pay failed',
    rivals: ['retry'],
  },
  'a charge whose runner died': {
    action: pay,
    endings: { pay: ['crash'] },
    set: performed(pay, ...keyed),
    shows: 'pay running',
    rivals: ['perform', 'recover'],
    bystanders: ['retry', 'erase'],
  },
  'an interrupted charge': {
    action: pay,
    endings: { pay: ['crash'] },
    async set(caller) {
      await performed(pay, ...keyed)(caller);
      await caller.recoverLater();
    },
    shows: 'pay interrupted',
    rivals: ['retry'],
    bystanders: ['perform', 'prune', 'erase'],
  },
  'an ok action': {
    action: book,
    set: performed(book, ...keyed),
    shows: 'book ok',
    rivals: ['revert'],
    bystanders: ['revert in trx', 'retry', 'perform', 'recover', 'prune', 'erase', 'close'],
  },
  'a reverted action': {
    async set(caller) {
      await caller.runtime.revert((await performed(book)(caller)).action.id, { meta });
    },
    shows: 'book ok, book.revert ok',
    rivals: ['retry'],
    bystanders: ['retry in an action', 'revert', 'prune', 'erase'],
  },
  'a refunded charge whose redo throws': {
    endings: { pay: ['succeed', 'throw'] },
    async set(caller) {
      await caller.runtime.revert((await performed(pay)(caller)).action.id, { meta });
    },
    shows: 'pay ok, pay.revert ok',
    rivals: ['retry'],
    bystanders: ['prune'],
  },
  'an action whose reactor throws': {
    endings: { greeting: ['throw'] },
    set: performed(invite),
    shows: 'invite ok, job pending',
    rivals: ['work'],
    bystanders: ['prune', 'erase'],
  },

  'a process about to start': {
    process: 'undoing',
    rivals: ['start'],
    bystanders: ['start in an action', 'recover', 'prune', 'erase', 'close'],
  },
  'a waiting process': {
    set: started('waiting'),
    shows: 'reserve ok, process waiting',
    rivals: ['supply'],
    bystanders: [
      'supply with a key',
      'supply in trx',
      'supply in an action',
      'cancel',
      'resume',
      'revert',
      'recover',
      'prune',
      'erase',
      'close',
    ],
  },
  'a waiting process whose step declines': {
    endings: { confirm: ['fail'] },
    set: started('waiting'),
    shows: 'reserve ok, process waiting',
    rivals: ['supply'],
    bystanders: ['supply in a failing action', 'cancel', 'revert', 'prune', 'erase'],
  },
  'a waiting process that an action started': {
    set: (caller) =>
      caller.runtime.perform(
        wrapper,
        {},
        { meta, opts: { call: () => started('waiting')(caller) } },
      ),
    shows: 'wrapper ok, reserve ok, process waiting',
    rivals: ['supply'],
    bystanders: ['revert', 'prune', 'erase'],
  },
  'a failed process': {
    endings: { ship: ['throw'] },
    set: started('plain'),
    shows: 'reserve ok, ship failed, process failed',
    rivals: ['resume'],
    bystanders: ['revert', 'revert in trx', 'cancel', 'recover', 'prune', 'erase', 'close'],
  },
  'a process stuck in its undoing': {
    endings: { ship: ['fail'], 'undo reserve': ['throw'] },
    set: started('undoing'),
    shows: 'reserve ok, ship failed, reserve.revert failed, process stuck',
    rivals: ['resume'],
    bystanders: ['cancel', 'abandon', 'revert', 'prune', 'erase'],
  },
  'a process stuck at a charge': {
    endings: { pay: ['crash'] },
    async set(caller) {
      await started('paying')(caller);
      await caller.recoverLater();
    },
    shows: 'pay interrupted, process stuck',
    rivals: ['resume'],
    bystanders: ['cancel', 'prune', 'erase'],
  },
  'a process whose runner died': {
    endings: { ship: ['crash'] },
    set: started('undoing'),
    shows: 'reserve ok, ship running, process running',
    rivals: ['recover', 'resume'],
    bystanders: ['cancel', 'revert', 'erase'],
  },
  'a process that waits for a signal': {
    set: started('listening'),
    shows: 'reserve ok, process waiting',
    rivals: ['signal'],
    bystanders: [
      'signal in trx',
      'signal in a failing action',
      'supply',
      'cancel',
      'recover',
      'prune',
      'erase',
      'close',
    ],
  },
  'a process that is no longer wanted': {
    set: started('listening'),
    shows: 'reserve ok, process waiting',
    rivals: ['cancel'],
    bystanders: [
      'cancel in trx',
      'cancel in a failing action',
      'abandon',
      'revert',
      'recover',
      'prune',
      'erase',
      'close',
    ],
  },
  'a process near its deadline': {
    set: started('impatient'),
    shows: 'reserve ok, process waiting',
    rivals: ['signal with a key'],
    bystanders: ['recover'],
  },
  'a process past its deadline': {
    set: started('overdue'),
    shows: 'reserve ok, process waiting',
    rivals: ['recover'],
    bystanders: ['signal', 'cancel'],
  },
  'a sleeping process that is due': {
    set: started('sleeping'),
    shows: 'reserve ok, process waiting',
    rivals: ['work'],
    bystanders: ['signal', 'signal in trx', 'cancel', 'recover', 'erase', 'close'],
  },
  'a sleeping process with an early signal': {
    async set(caller) {
      const { process } = await started('sleeping')(caller);
      world.signals.push((await caller.runtime.signal(process.id, confirm, order)).id);
    },
    shows: 'reserve ok, confirm pending, process waiting',
    rivals: ['recover'],
    bystanders: ['signal', 'cancel', 'prune', 'erase'],
  },
  'a process between attempts at a charge': {
    endings: { pay: ['throw'] },
    set: started('persistent'),
    shows: 'pay failed, process waiting',
    rivals: ['recover'],
    bystanders: ['resume', 'cancel', 'prune', 'erase'],
  },

  ...CAPTURED_SCENES,
};
