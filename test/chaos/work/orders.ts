// Processes that skip, try again, sleep and wait, and the signals and cancels that they get.
import { sleep } from '../../support/helpers';
import { PACK_ATTEMPTS } from '../bank/orders';
import { count, seenByClients } from './evidence';
import { keyed } from './habits';

const APPROVAL = 4;
const MAY_BE_REFUSED = { refusals: ['NOT_WAITING'] };

async function start(customer, name, more = {}) {
  const { ref, pick } = customer;
  const payload = { ref, gift: pick([true, false]), packing: pick(['ok', 'throw once']), ...more };
  const { id, message } = await customer.insist('start', keyed(name, payload));
  if (!id) throw new Error(`It did not start: ${message}`);
  return id;
}

const untilItAwaitsApproval = (customer, id) =>
  customer.watch('process', { id }, (process) => {
    const { status, steps } = process;
    const ended = !['running', 'waiting'].includes(status);
    return (ended || steps[APPROVAL].status === 'waiting') && process;
  });

async function signal(customer, id, { key = customer.ref, ending = 'ok', refusals = [] } = {}) {
  const call = { id, ...keyed('approve', { ref: customer.ref, ending }, { idempotencyKey: key }) };
  const answer = await customer.insist('signal', call, refusals);
  if (answer.id) customer.saw('signals', answer);
  return answer;
}

async function cancel(customer, id, options = {}) {
  const answer = await customer.insist('cancel', { id, options }, ['NOT_CANCELLABLE']);
  if (answer.ok) customer.saw('processes', { id, status: 'cancelled' });
  return answer;
}

const slowly = (send) => ({ slow: true, send });

export const business = {
  'early signal': {
    async send(customer) {
      const id = await start(customer, 'order');
      if ((await signal(customer, id)).status === 'pending') customer.saw('signal came early');
      customer.saw('processes', { id, status: 'ok' });
    },
  },
  'signal on time': slowly(async (customer) => {
    const id = await start(customer, 'order');
    await untilItAwaitsApproval(customer, id);
    if ((await signal(customer, id)).status === 'ok') customer.saw('signal came on time');
    customer.saw('processes', { id, status: 'ok' });
  }),
  'signal that declines': {
    async send(customer) {
      const id = await start(customer, 'order');
      await signal(customer, id, { ending: 'fail' });
      customer.saw('processes', { id, status: 'compensated' });
    },
  },
  'repeated signal': slowly(async (customer) => {
    const id = await start(customer, 'order');
    await sleep(customer.below(600));
    const answers = await Promise.all([signal(customer, id), signal(customer, id)]);
    // Their ids may differ, since one that was cut off runs again as a new record.
    if (answers.every(({ id }) => id)) customer.saw('signal repeated with a key');
    customer.saw('processes', { id, status: 'ok' });
  }),
  'rival signals': slowly(async (customer) => {
    const id = await start(customer, 'order');
    await sleep(customer.below(600));
    const keys = ['a', 'b'].map((rival) => `${customer.ref}/${rival}`);
    const answers = await Promise.all(
      keys.map((key) => signal(customer, id, { key, ...MAY_BE_REFUSED })),
    );
    customer.saw('races', { route: 'signal', answers: answers.map(({ id }) => ({ ok: !!id })) });
    if (answers.some(({ code }) => code)) customer.saw('signal won a race');
    customer.saw('processes', { id, status: 'ok' });
  }),
  'late signal': slowly(async (customer) => {
    const id = await start(customer, 'order.urgent');
    const { wakeAt } = await untilItAwaitsApproval(customer, id);
    // So soon that a worker has seldom ended the process yet.
    if (wakeAt) await sleep(Math.max(Date.parse(wakeAt) + 5 - Date.now(), 0));
    if ((await signal(customer, id, MAY_BE_REFUSED)).code) customer.saw('signal came late');
    customer.saw('processes', { id, status: 'compensated' });
  }),
  'signal at the deadline': slowly(async (customer) => {
    const id = await start(customer, 'order.urgent');
    const { wakeAt } = await untilItAwaitsApproval(customer, id);
    if (wakeAt) await sleep(Math.max(Date.parse(wakeAt) - customer.below(30) - Date.now(), 0));
    const { code } = await signal(customer, id, MAY_BE_REFUSED);
    customer.saw('processes', { id, status: code ? 'compensated' : 'ok' });
  }),
  'step that runs out of attempts': {
    async send(customer) {
      const id = await start(customer, 'order', { packing: 'throw' });
      customer.saw('processes', { id, status: 'compensated' });
    },
  },
  'cancel a running process': slowly(async (customer) => {
    // The second start gives the id while the first is still at work.
    const call = keyed('order', { ref: customer.ref, packing: 'ok', dawdleMs: 300 });
    const starts = [0, 1].map(() => customer.insist('start', call));
    const { id } = await Promise.race(starts);
    if ((await cancel(customer, id)).status === 'running')
      customer.saw('running process cancelled');
    await Promise.all(starts);
    customer.saw('processes', { id, status: 'cancelled' });
  }),
  'cancel a waiting process twice': slowly(async (customer) => {
    const id = await start(customer, 'order');
    await sleep(customer.below(600));
    const answers = await Promise.all([cancel(customer, id), cancel(customer, id)]);
    customer.saw('races', { route: 'cancel', answers });
    if (answers.some(({ status }) => status === 'cancelled'))
      customer.saw('waiting process cancelled');
    customer.saw('processes', { id, status: 'cancelled' });
  }),
  'cancel without undoing': {
    async send(customer) {
      const id = await start(customer, 'order');
      customer.saw('abandoned', { id });
      if ((await cancel(customer, id, { compensate: false })).ok)
        customer.saw('process cancelled without undoing');
    },
  },
  'cancel against a signal': {
    share: 2,
    ...slowly(async (customer) => {
      const id = await start(customer, 'order');
      await sleep(customer.below(600));
      const [, { ok, sure }] = await Promise.all([
        signal(customer, id, MAY_BE_REFUSED),
        sleep(customer.below(60)).then(() => cancel(customer, id)),
      ]);
      if (!ok && sure) customer.saw('processes', { id, status: 'ok' });
      customer.saw('cancel raced with a signal');
    }),
  },
};

const packs = (db) => db('rdux_actions').where({ name: 'pack' });

export const coverage = {
  ...seenByClients(
    'signal came early',
    'signal came on time',
    'signal repeated with a key',
    'signal won a race',
    'signal came late',
    'running process cancelled',
    'waiting process cancelled',
    'process cancelled without undoing',
    'cancel raced with a signal',
  ),
  'step skipped': ({ db }) =>
    count(db('rdux_processes').whereRaw(`steps -> 1 ->> 'status' = 'skipped'`)),
  'step tried again': ({ db }) =>
    count(
      packs(db)
        .where({ status: 'ok' })
        .whereIn('process_id', packs(db).where({ status: 'failed' }).select('process_id')),
    ),
  'step ran out of attempts': async ({ db }) =>
    (
      await packs(db)
        .where({ status: 'failed' })
        .groupBy('process_id')
        .havingRaw('count(*) >= ?', [PACK_ATTEMPTS])
        .pluck('process_id')
    ).length,
  'deadline passed': ({ db }) =>
    count(db('rdux_processes').whereRaw(`error ->> 'code' = 'TIMED_OUT'`)),
};
