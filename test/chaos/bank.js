// The app under test. Plain JavaScript on the built package, so that a killed process is back quickly.
const {
  createRdux,
  defineAction,
  defineConsumer,
  defineEntity,
  defineEvent,
  defineProcess,
  defineReactor,
  fail,
  ok,
} = require('rdux');

const WALLETS = 200;
const ESCROW = WALLETS + 1;
const LEASE_MS = 1500;
const SECRET = 'PLANTED-SECRET';

// One of the apps and one of the workers run with the settings for speed.
const TUNED = process.env.CHAOS_TUNED === 'true';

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
  writeAhead: !TUNED,
  async call({ ref, from, to, cents, memo, password, ending }, { db, perform, action }) {
    // No unique index on `ref`: if a key took effect twice, the table must show it.
    await db('transfers').insert({ ref, action_id: action.id, from_id: from, to_id: to, cents });
    // In the order of ids, which is how any app avoids deadlocks.
    for (const leg of [
      { id: from, cents: -cents },
      { id: to, cents },
    ].sort((a, b) => a.id - b.id)) {
      await perform(move, { ...leg, memo });
      if (ending === 'fail') return fail('declined');
      if (ending === 'throw') throw new Error(`Rejected with ${password} and ${memo}`);
    }
    return ok(ref, { downPayload: { actionId: action.id } });
  },
  async down({ actionId }, { db, nested, revertNested }) {
    const ids = nested.map(({ payload }) => payload.id);
    const rows = db('wallets').whereIn('id', ids).orderBy('id');
    await (db.client.dialect === 'postgresql' ? rows.forUpdate() : rows);
    await revertNested();
    await db('transfers').where({ action_id: actionId }).increment('undone');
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
    call({ entityId, version, position, data }, { db, attempt }) {
      // Gives the logs something to leak.
      if (position % 1000 === 0 && attempt === 1) throw new Error(`Could not deliver ${data.memo}`);
      return db('deliveries').insert({
        consumer: name,
        wallet_id: Number(entityId),
        version,
        position,
      });
    },
  }),
);

function openBank(knex) {
  return createRdux({
    knex,
    leaseMs: LEASE_MS,
    preparedStatements: TUNED,
    keys: [{ id: 'chaos', key: Buffer.alloc(32, 7).toString('base64') }],
    register: [moved, move, viaEscrow, receipt, ...consumers],
  });
}

function createTables(db) {
  const integers = (table, ...names) =>
    names.forEach((name) => table.integer(name).notNullable().defaultTo(0));
  return db.schema
    .createTable('wallets', (table) => [
      table.increments(),
      integers(table, 'balance', 'lock_version'),
    ])
    .createTable('transfers', (table) => [
      table.string('ref'),
      table.uuid('action_id').index(),
      integers(table, 'from_id', 'to_id', 'cents', 'undone'),
    ])
    .createTable('receipts', (table) => table.uuid('action_id').index())
    .createTable('deliveries', (table) => [
      table.increments(),
      table.string('consumer'),
      integers(table, 'wallet_id', 'version', 'position'),
    ]);
}

module.exports = {
  ESCROW,
  LEASE_MS,
  SECRET,
  WALLETS,
  createTables,
  openBank,
  transfer,
  viaEscrow,
  wallets,
};
