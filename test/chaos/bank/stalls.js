// Work that runs out of time, and then tries to write all the same.
const { once } = require('node:events');
const { defineAction, defineReactor, ok } = require('rdux');
const app = require('./app');
const { book, defineBooking } = require('./bookings');
const { tellGateway } = require('./outside');
const { NODE } = require('./settings');

const TIMEOUT_MS = 100;

const countTo = (limit) =>
  `with recursive n (i) as (select 1 union all select i + 1 from n where i < ${limit})
  select count(*) from n`;

// Each takes so long that it ends only if it is not cancelled, but for better-sqlite3's, which can't be.
const LONG_STATEMENTS = {
  pg: { text: 'select pg_sleep(10)', cancellable: true },
  sqlite3: { text: countTo(60_000_000), cancellable: true },
  'better-sqlite3': { text: countTo(1_500_000), cancellable: false },
};

async function writeTooLate(who, { db, perform, signal }) {
  if (!signal.aborted) await once(signal, 'abort');
  // A job is also told when its lease lapses, and may then still write.
  if (signal.reason?.code !== 'TIMED_OUT') throw signal.reason;
  const writes = [
    () => db('late_writes').insert({ who, through: 'ctx.db' }),
    () => app.runtime.db('late_writes').insert({ who, through: 'runtime.db' }),
    () => perform(book, { ref: `late/${who}` }),
  ];
  await Promise.allSettled(writes.map(async (write) => write()));
  await tellGateway('wrote too late', { who });
}

const STALLS = {
  hang: (ctx) => writeTooLate('performer', ctx),
  'hang once': (ctx) => (ctx.previous ? null : writeTooLate('enqueued action', ctx)),
  'never return': () => new Promise(() => {}),
  async 'long statement'(ctx) {
    const { text, cancellable } = LONG_STATEMENTS[NODE.knex.client];
    await ctx.db.raw(text).then(
      () => cancellable && tellGateway('statement ran to its end'),
      () => {},
    );
    await writeTooLate('long statement', ctx);
  },
};

const stall = defineBooking('stall', ({ how }, ctx) => STALLS[how]?.(ctx), {
  timeoutMs: TIMEOUT_MS,
});

const stallOutside = defineAction({
  name: 'stall.outside',
  transaction: false,
  timeoutMs: TIMEOUT_MS,
  call: (_payload, ctx) => writeTooLate('performer with no transaction', ctx).then(() => ok()),
});

const parcel = defineBooking('parcel');

const courier = defineReactor({
  name: 'courier',
  on: [parcel],
  timeoutMs: 500,
  maxAttempts: 100,
  backoff: () => 100,
  call: ({ id }, ctx) =>
    ctx.attempt === 1 ? writeTooLate('reactor', ctx) : ctx.db('receipts').insert({ action_id: id }),
});

module.exports = {
  TIMEOUT_MS,
  writeTooLate,
  effectful: [stall, parcel],
  others: [stallOutside, courier],
};
