// What follows from the business: reactors' jobs and consumers' events.
import { ESCROW } from '../bank/money';
import { count } from './evidence';

const REACTED_TO = ['transfer', 'parcel'];
const deliveredLast = (db) => ({ id: db.raw('id + 10000000') });
const anyReceipt = (db) => db('receipts').select('action_id').limit(1);

export const coverage = {
  'reactor ran': ({ db }) => count(db('receipts')),
  'event delivered': ({ db }) => count(db('deliveries')),
};

export const checks = {
  'no job is dead, and a reactor ran for each ok action and for no other': {
    async find({ db }) {
      const subjects = () => db('rdux_actions').whereIn('name', REACTED_TO).where({ status: 'ok' });
      const same = 'receipts.action_id = rdux_actions.id';
      return [
        ...(await db('rdux_jobs').whereNot({ status: 'done' })),
        ...(await subjects().whereNotExists(db('receipts').whereRaw(same)).select('id')),
        ...(await db('receipts').whereNotExists(subjects().whereRaw(same))),
      ];
    },
    damages: [
      ({ db }) => db('rdux_jobs').whereIn('action_id', anyReceipt(db)).update({ status: 'dead' }),
      ({ db }) => db('receipts').whereIn('action_id', anyReceipt(db)).delete(),
      ({ db }) => db('rdux_actions').whereIn('id', anyReceipt(db)).update({ status: 'failed' }),
    ],
  },

  'every event reached each consumer, in order': {
    async find({ db }) {
      const faults = [];
      for (const consumer of ['ordered', 'lanes']) {
        // A crash may repeat events, but none may come before its turn.
        const reached = new Map();
        let furthest = 0;
        for (const delivery of await db('deliveries').where({ consumer }).orderBy('id')) {
          const { wallet_id, version, position } = delivery;
          const known = reached.get(wallet_id) ?? 0;
          if (version > known + 1 || (consumer === 'ordered' && position > furthest + 1))
            faults.push(delivery);
          reached.set(wallet_id, Math.max(known, version));
          furthest = Math.max(furthest, position);
        }
        faults.push(
          ...(await db('wallets')).filter(
            ({ id, lock_version }) => reached.get(id) !== lock_version,
          ),
        );
      }
      return faults;
    },
    damages: [
      ({ db }) =>
        db('deliveries')
          .where({ consumer: 'lanes', wallet_id: ESCROW, version: 1 })
          .update(deliveredLast(db)),
      ({ db }) =>
        db('deliveries').where({ consumer: 'ordered', position: 1 }).update(deliveredLast(db)),
      ({ db }) => db('deliveries').where({ consumer: 'lanes', wallet_id: ESCROW }).delete(),
    ],
  },
};
