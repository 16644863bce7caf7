// What must hold of the bank's processes, whatever was done to them.
import { longAgo, plantAction, plantProcess } from '../../invariants/plant';
import { parsed } from '../../invariants/state';
import { DEADLINES_MS, PACK_ATTEMPTS, SLEEP_MS, STEPS } from '../bank/orders';
import { groupBy, timeOf } from './evidence';

const ENDED = ['ok', 'compensated', 'cancelled'];
/** Started by calls that are sent once, so that no client may know of them. */
const MAY_BE_FORGOTTEN = ['signup', 'scrap.errand'];

/** Each order, with its steps' records by name. */
async function readOrders({ db }) {
  const records = await db('rdux_actions')
    .whereIn('name', STEPS)
    .select('name', 'status', 'process_id', 'error', 'created_at', 'finished_at');
  const byProcess = groupBy(records, ({ process_id }) => process_id);
  const orders = await db('rdux_processes').whereIn('name', Object.keys(DEADLINES_MS));
  return orders.map((order) => ({
    ...order,
    payload: parsed(order.payload),
    error: parsed(order.error),
    records: (name, status) =>
      (byProcess.get(order.id) ?? []).filter((one) => one.name === name && one.status === status),
  }));
}

const isDeliberate = ({ error }) => parsed(error)?.message.startsWith('Rejected');
const okOrders = (db) => db('rdux_processes').where({ name: 'order', status: 'ok' });
const stepsOf = (db, orders, name) =>
  db('rdux_actions').where({ name }).whereIn('process_id', orders.select('id'));

export const checks = {
  'every process ended as its client was led to expect, and none is stuck': {
    async find({ db, seen }) {
      const processes = await db('rdux_processes').select('id', 'name', 'status', 'error');
      const all = [...processes, ...(await db('deleted_processes'))];
      const statuses = new Map(all.map(({ id, status }) => [id, status]));
      return [
        ...seen
          .all('processes')
          .map((expected) => ({ ...expected, found: statuses.get(expected.id) }))
          .filter(({ status, found }) => status !== found),
        ...processes.filter(
          ({ name, status }) =>
            !ENDED.includes(status) && !(status === 'waiting' && MAY_BE_FORGOTTEN.includes(name)),
        ),
      ];
    },
    damages: [
      ({ db }) => okOrders(db).update({ status: 'cancelled' }),
      (run) => plantProcess(run, { name: 'signup', status: 'stuck' }),
      (run) => plantProcess(run, { name: 'order', status: 'waiting' }),
    ],
  },

  'an order ran just the steps that it should, as often as they allow': {
    find: async (run) =>
      (await readOrders(run)).filter(({ status, payload, records }) => {
        const due = STEPS.filter((name) => name !== 'wrap' || payload.gift);
        const ran = STEPS.filter((name) => records(name, 'ok').length > 0);
        const expected = status === 'ok' ? due : due.slice(0, ran.length);
        const throws = records('pack', 'failed').filter(isDeliberate).length;
        return String(ran) !== String(expected) || throws > PACK_ATTEMPTS;
      }),
    damages: [
      ({ db }) => stepsOf(db, okOrders(db), 'ship').delete(),
      ({ db }) => db('rdux_processes').where({ name: 'order' }).update({ payload: '{}' }),
      async (run) => {
        const { id } = await okOrders(run.db).first();
        const error = '{"message":"Rejected"}';
        for (let attempt = 0; attempt <= PACK_ATTEMPTS; attempt++)
          await plantAction(run, { name: 'pack', status: 'failed', process_id: id, error });
      },
    ],
  },

  'no sleep or deadline was cut short': {
    find: async (run) =>
      (await readOrders(run)).filter(({ name, error, finished_at, records }) => {
        const wakesAt = timeOf(records('pack', 'ok')[0]?.created_at) + SLEEP_MS;
        return (
          records('approve', 'ok').some((approval) => timeOf(approval.finished_at) < wakesAt) ||
          (error?.code === 'TIMED_OUT' && !(timeOf(finished_at) >= wakesAt + DEADLINES_MS[name]))
        );
      }),
    damages: [
      ({ db }) => stepsOf(db, okOrders(db), 'approve').update({ finished_at: longAgo }),
      ({ db }) =>
        db('rdux_processes').where({ name: 'order.urgent' }).update({ finished_at: longAgo }),
    ],
  },

  'a cancel with `compensate: false` undid nothing': {
    find: ({ db, abandoned }) =>
      db('rdux_actions').whereIn('process_id', abandoned).whereNotNull('reverted_at'),
    damages: [(run) => plantAction(run, { process_id: run.abandoned[0], reverted_at: longAgo })],
  },
};
