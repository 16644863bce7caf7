// Work that runs out of time: actions, enqueued actions and reactors. Consumers do so by themselves.
import { TIMEOUT_MS } from '../bank/stalls';
import { alsoCalled, seenByClients } from './evidence';
import { keyed } from './habits';

const LATE_WRITERS = [
  'performer',
  'performer with no transaction',
  'long statement',
  'enqueued action',
  'reactor',
  'consumer',
];

const stalling = (name, how) => ({
  slow: true,
  async send(customer) {
    const { ref } = customer;
    const answer = await customer.insist('perform', { name, payload: { ref, how } }, ['TIMED_OUT']);
    customer.saw('stalls', { ref, ...answer });
    customer.saw('never', { ref: `${ref}/${name}` });
    if (answer.code === 'TIMED_OUT') customer.saw(`timed out: ${how}`);
  },
});

export const business = {
  'hung performer': stalling('stall', 'hang'),
  'performer that never returns': stalling('stall', 'never return'),
  'long statement': stalling('stall', 'long statement'),
  'hung performer with no transaction': stalling('stall.outside', 'no transaction'),
  'performer that ends as its time does': {
    async send(customer) {
      const { ref } = customer;
      const payload = { ref, pauseMs: TIMEOUT_MS - customer.below(20) };
      const { ok, id, code } = await customer.once('perform', { name: 'stall', payload }, [
        'TIMED_OUT',
      ]);
      if (ok || code === 'TIMED_OUT')
        customer.saw(ok ? 'done' : 'never', { ref: `${ref}/stall`, id });
    },
  },
  'hung enqueued action': {
    async send(customer) {
      const { ref } = customer;
      const call = keyed('stall', { ref, how: 'hang once' }, { timeoutMs: 3 * TIMEOUT_MS });
      await customer.insist('enqueue', call);
      customer.saw('done', { ref: `${ref}/stall` });
    },
  },
  'hung reactor': {
    send: (customer) => customer.insist('perform', keyed('parcel', { ref: customer.ref })),
  },
};

export const coverage = {
  ...seenByClients('timed out: never return'),
  ...Object.fromEntries(
    LATE_WRITERS.map((writer) => [
      `late write by ${writer}`,
      ({ calls }) => calls.filter(({ who }) => who === writer).length,
    ]),
  ),
};

export const checks = {
  'work that ran out of time was stopped, and wrote nothing after that': {
    find: async ({ db, calls, seen }) => [
      ...seen.all('stalls').filter(({ code }) => code !== 'TIMED_OUT'),
      ...calls.filter(({ what }) => what === 'statement ran to its end'),
      ...(await db('late_writes')),
      ...(await db('effects').where('ref', 'like', 'late/%')),
    ],
    damages: [
      ({ seen }) => seen.add('stalls', { ok: true }),
      alsoCalled({ what: 'statement ran to its end' }),
      ({ db }) => db('late_writes').insert({ who: 'performer' }),
      ({ db }) => db('effects').insert({ ref: 'late/performer/book' }),
    ],
  },
};
