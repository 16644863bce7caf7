// Money transfers: with keys, reverted and redone, retried, in the app's own transaction, and in escrow.
import { randomUUID } from 'node:crypto';
import { ESCROW, WALLETS, wallets } from '../bank/money';
import { SECRET } from '../bank/settings';
import { count, groupBy, seenByClients } from './evidence';
import { compete, keyed, repeat, seeThrough } from './habits';

function orderOf({ ref, below }, ending = 'ok') {
  const from = 1 + below(WALLETS);
  const to = 1 + ((from + below(WALLETS - 1)) % WALLETS);
  const secrets = { password: `${SECRET}-${ref}`, memo: `${SECRET}-memo` };
  return { ref, from, to, cents: 1 + below(500), ending, ...secrets };
}

const transferIn = (stream, customer) => keyed('transfer', orderOf(customer), { meta: { stream } });

function acknowledge(customer, id) {
  customer.saw('done', { ref: customer.ref, id });
  customer.desk.undoable.push(id);
}

async function revert(customer, id) {
  await compete(customer, 'revert', { id }, ['ALREADY_REVERTED']);
  customer.saw('reverted', { id });
}

const refusedTransfer = (ending, label) => ({
  async send(customer) {
    const order = keyed('transfer', orderOf(customer, ending));
    const { ok, code } = await customer.insist('perform', order, ['THROWN']);
    if (ok === false || code === 'THROWN') customer.saw(label);
    customer.saw('never', { ref: customer.ref });
  },
});

const inTransaction = (rollBack) => ({
  share: 2,
  async send(customer) {
    const { ref } = customer;
    const call = { ...keyed('transfer', orderOf(customer)), rollBack };
    customer.saw('transactions', { ref });
    const { id } = await customer.insist('transaction', call);
    customer.saw(rollBack ? 'never' : 'done', { ref, id });
    customer.saw(rollBack ? 'never' : 'done', { ref: `${ref}/book` });
    customer.saw(rollBack ? 'trx rolled back' : 'trx committed');
  },
});

const viaEscrow = (ending, status) => ({
  async send(customer) {
    const call = keyed('escrow', orderOf(customer, ending));
    const id = await repeat(customer, 'start', call, ['THROWN']);
    if (id) customer.saw('processes', { id, status });
    customer.saw('done', { ref: `${customer.ref}/in` });
    customer.saw(status === 'ok' ? 'done' : 'never', { ref: `${customer.ref}/out` });
  },
});

export const business = {
  transfer: {
    share: 12,
    async send(customer) {
      const { id } = await customer.insist('perform', transferIn(customer.desk.stream, customer));
      acknowledge(customer, id);
    },
  },
  'transfer sent twice': {
    share: 2,
    async send(customer) {
      const call = transferIn(customer.desk.stream, customer);
      acknowledge(customer, await repeat(customer, 'perform', call));
    },
  },
  'transfer that fails': refusedTransfer('fail', 'transfer failed'),
  'transfer that throws': refusedTransfer('throw', 'transfer threw'),
  'transfer that a sync reactor stops': refusedTransfer('veto', 'sync reactor threw'),
  revert: {
    share: 3,
    async send(customer) {
      const id = customer.desk.undoable.pop();
      if (id) await revert(customer, id);
    },
  },
  redo: {
    async send(customer) {
      const { ref } = customer;
      const { id } = await customer.insist('perform', transferIn(ref, customer));
      await revert(customer, id);
      const redone = await compete(customer, 'retry', { id }, ['NOT_RETRYABLE']);
      if (!redone) return;
      customer.saw('done', { ref, id: redone.id });
      customer.saw('redo');
    },
  },
  retry: {
    share: 2,
    async send(customer) {
      // Two failures with one key, either of which may be retried.
      const call = keyed('transfer', orderOf(customer, 'throw once'));
      await customer.race('perform', call, ['THROWN']);
      const { id } = await seeThrough(customer, 'transfer');
      customer.saw('done', { ref: customer.ref, id });
    },
  },
  'trx that commits': inTransaction(false),
  'trx that rolls back': inTransaction(true),
  escrow: { ...viaEscrow('ok', 'ok'), share: 2 },
  'escrow that fails': viaEscrow('fail', 'compensated'),
  'escrow that throws': viaEscrow('throw', 'compensated'),
};

export const coverage = {
  ...seenByClients(
    'perform repeated with a key',
    'start repeated with a key',
    'transfer failed',
    'transfer threw',
    'sync reactor threw',
    'revert won a race',
    'retry won a race',
    'redo',
    'trx committed',
    'trx rolled back',
  ),
  'sync reactor ran': ({ db }) => count(db('journal')),
  'escrow compensated': ({ db }) =>
    count(db('rdux_processes').where({ name: 'escrow', status: 'compensated' })),
};

const okTransfers = (db) => db('rdux_actions').where({ name: 'transfer', status: 'ok' });
const oneOf = (db, table, column) => db(table).whereIn(column, db(table).select(column).limit(1));

/** The values that are not in both lists exactly once. */
function unpaired(left, right) {
  const [lefts, rights] = [left, right].map((list) => groupBy(list, (value) => value));
  return [...left, ...right].filter(
    (value) => lefts.get(value)?.length !== 1 || rights.get(value)?.length !== 1,
  );
}

export const checks = {
  'the money adds up': {
    async find({ db }) {
      const expected = new Map();
      const transfers = await db('transfers').join('effects', function () {
        this.using('action_id');
      });
      for (const { from_id, to_id, cents } of transfers.filter(({ undone }) => !undone)) {
        expected.set(from_id, (expected.get(from_id) ?? 0) - cents);
        expected.set(to_id, (expected.get(to_id) ?? 0) + cents);
      }
      return (await db('wallets')).filter(
        ({ id, balance }) =>
          balance !== (expected.get(id) ?? 0) || (id === ESCROW && balance !== 0),
      );
    },
    damages: [({ db }) => oneOf(db, 'wallets', 'id').increment('balance')],
  },

  'every entity equals its replay, and every event has an ok record': {
    find: async ({ db, runtime }) => [
      ...(await runtime.entity(wallets).reprojectAll({ save: false })).drifted,
      ...(await db('rdux_events').whereNotExists(
        db('rdux_actions').whereRaw('id = rdux_events.action_id').where({ status: 'ok' }),
      )),
    ],
    damages: [
      ({ db }) =>
        db('rdux_events')
          .where({ entity_id: String(ESCROW), version: 1 })
          .delete(),
      ({ db }) => oneOf(db, 'rdux_events', 'id').update({ action_id: randomUUID() }),
    ],
  },

  'a sync reactor wrote once for each ok transfer, and for no other': {
    find: async ({ db }) =>
      unpaired(await db('journal').pluck('action_id'), await okTransfers(db).pluck('id')),
    damages: [
      ({ db }) => oneOf(db, 'journal', 'action_id').delete(),
      ({ db }) => db('journal').insert({ action_id: randomUUID() }),
      async ({ db }) => db('journal').insert(await db('journal').first()),
    ],
  },

  "the app's own transactions held their row, action and job, all or none": {
    async find({ db, seen }) {
      const refs = new Set(seen.all('transactions').map(({ ref }) => ref));
      const [audits, effects] = [await db('audits').pluck('ref'), await db('effects').pluck('ref')];
      const ofJobs = effects.filter((ref) => ref.endsWith('/book')).map((ref) => ref.slice(0, -5));
      return [effects, ofJobs].flatMap((list) =>
        unpaired(
          audits,
          list.filter((ref) => refs.has(ref)),
        ),
      );
    },
    damages: [
      ({ db }) => oneOf(db, 'audits', 'ref').delete(),
      ...['', '/book'].map((suffix) => async ({ db }) => {
        const { ref } = await db('audits').first();
        await db('effects')
          .where({ ref: ref + suffix })
          .delete();
      }),
    ],
  },
};
