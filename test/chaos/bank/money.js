// Transfers between wallets, with children, events, reactors and consumers.
const {
  defineAction,
  defineConsumer,
  defineEntity,
  defineEvent,
  defineProcess,
  defineReactor,
  fail,
  ok,
} = require('rdux');
const { recordEffect, undoEffect } = require('../../invariants/ledger');
const { rejectIfAsked } = require('./bookings');
const { NODE } = require('./settings');
const { writeTooLate } = require('./stalls');

const WALLETS = 200;
const ESCROW = WALLETS + 1;

const wallets = defineEntity({ name: 'wallet', table: 'wallets' });

const moved = defineEvent({
  entity: wallets,
  name: 'wallet.moved',
  encrypt: ['memo'],
  apply: (wallet, { cents }) => ({ balance: (wallet?.balance ?? 0) + cents }),
});

const move = defineAction({
  name: 'move',
  async call({ id, cents, memo }, { emit }) {
    await emit(moved, { id, data: { cents, memo } });
    return ok(null, { downPayload: { id, cents } });
  },
  down: ({ id, cents }, { emit }) => emit(moved, { id, data: { cents: -cents } }),
});

const transfer = defineAction({
  name: 'transfer',
  writeAhead: !NODE.tuned,
  keepSecrets: true,
  async call(order, ctx) {
    const { ref, from, to, cents, memo, ending } = order;
    await recordEffect(ctx, ref);
    await ctx.db('transfers').insert({ action_id: ctx.action.id, from_id: from, to_id: to, cents });
    // In the order of ids, which is how any app avoids deadlocks.
    for (const leg of [
      { id: from, cents: -cents },
      { id: to, cents },
    ].sort((a, b) => a.id - b.id)) {
      await ctx.perform(move, { ...leg, memo });
      if (ending === 'fail') return fail('declined');
      rejectIfAsked(order, ctx);
    }
    return ok(ref, { downPayload: {} });
  },
  async down(_payload, ctx) {
    const { db, nested, revertNested } = ctx;
    const ids = nested.map(({ payload }) => payload.id);
    const rows = db('wallets').whereIn('id', ids).orderBy('id');
    await (db.client.dialect === 'postgresql' ? rows.forUpdate() : rows);
    await revertNested();
    await undoEffect(ctx);
  },
});

const viaEscrow = defineProcess({
  name: 'escrow',
  compensate: true,
  keepSecrets: true,
  steps: [
    {
      action: transfer,
      payload: (order) => ({ ...order, ref: `${order.ref}/in`, to: ESCROW, ending: 'ok' }),
    },
    { action: transfer, payload: (order) => ({ ...order, ref: `${order.ref}/out`, from: ESCROW }) },
  ],
});

const journal = defineReactor({
  name: 'journal',
  on: [transfer],
  sync: true,
  async call({ id, payload }, { db }) {
    await db('journal').insert({ action_id: id });
    if (payload.ending === 'veto') throw new Error('Rejected by the journal');
  },
});

const receipt = defineReactor({
  name: 'receipt',
  on: [transfer],
  maxAttempts: 100,
  backoff: () => 100,
  call: ({ id }, { db }) => db('receipts').insert({ action_id: id }),
});

const consumers = Object.entries({ ordered: 1, lanes: 4 }).map(([name, concurrency]) =>
  defineConsumer({
    name,
    concurrency,
    on: [wallets],
    timeoutMs: 500,
    call({ entityId, version, position, data }, ctx) {
      if (ctx.attempt === 1 && position % 200 === 20) return writeTooLate('consumer', ctx);
      // Gives the logs something to leak.
      if (ctx.attempt === 1 && position % 500 === 50)
        throw new Error(`Could not deliver ${data.memo}`);
      const delivery = { consumer: name, wallet_id: Number(entityId), version, position };
      return ctx.db('deliveries').insert(delivery);
    },
  }),
);

module.exports = {
  ESCROW,
  WALLETS,
  move,
  wallets,
  effectful: [transfer],
  others: [moved, move, viaEscrow, journal, receipt, ...consumers],
};
