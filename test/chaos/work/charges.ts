// Charges with `transaction: false`: called with a key, stored and run, enqueued, and as a step.
import { randomUUID } from 'node:crypto';
import { parsed } from '../../invariants/state';
import { alsoCalled, groupBy, seenByClients } from './evidence';
import { compete, keyed, repeat, seeThrough } from './habits';

const NAMES = ['card.charge', 'scrap.charge'];

/** How the attempts end before one succeeds. A first attempt's `fail` would be final. */
const SCRIPTS = [[], ['throw'], ['throw', 'throw'], ['throw first', 'fail'], ['throw', 'fail']];

const chargeOf = ({ ref }, endings) => keyed('card.charge', { ref, endings });
const callsOf = ({ calls }, what) => calls.filter((call) => call.what === what);

export const business = {
  'charge with a key': {
    share: 2,
    async send(customer) {
      const call = chargeOf(customer, customer.pick(SCRIPTS));
      await customer.race('perform', call, ['THROWN', 'IDEMPOTENCY_UNSETTLED']);
      await seeThrough(customer, 'card.charge');
      customer.saw('charged', { ref: customer.ref });
    },
  },
  'stored charge': {
    share: 2,
    async send(customer) {
      const { id } = await customer.insist('store', chargeOf(customer, customer.pick(SCRIPTS)));
      await compete(customer, 'run', { id }, ['THROWN', 'ALREADY_PERFORMED']);
      await seeThrough(customer, 'card.charge');
      customer.saw('charged', { ref: customer.ref });
    },
  },
  'enqueued charge': {
    async send(customer) {
      await repeat(customer, 'enqueue', chargeOf(customer, ['throw']));
      customer.saw('charged', { ref: customer.ref });
    },
  },
  'charge as a step': {
    slow: true,
    async send(customer) {
      const { ref } = customer;
      const call = keyed('purchase', { ref, endings: ['throw'] });
      const { id } = await customer.insist('start', call);
      await customer.watch('process', { id }, async ({ status, error }) => {
        // As an operator would, who knows that the notes make it safe.
        if (status === 'stuck' && error.code === 'STEP_INTERRUPTED')
          await customer.race('resume', { id, options: { force: true } }, ['NOT_RESUMABLE']);
        else return !['running', 'waiting'].includes(status);
      });
      customer.saw('processes', { id, status: 'ok' });
      customer.saw('charged', { ref });
      customer.saw('done', { ref: `${ref}/purchase.hand` });
      customer.saw('charge as a step');
    },
  },
};

/** The gateway's charges as the invariants take them. A kill can come between a note and its report. */
export async function readCharges(run) {
  const reported = new Set(callsOf(run, 'noted').map(({ actionId }) => actionId));
  const results = await run.db('rdux_actions').whereIn('name', NAMES).pluck('result');
  const stored = new Set(results.map((result) => parsed(result)?.charge));
  return callsOf(run, 'charge').map(({ ref, actionId, number }) => ({
    ref,
    actionId,
    noted: reported.has(actionId) || stored.has(number),
  }));
}

export const coverage = {
  ...seenByClients('charge as a step'),
  'card charged': (run) => callsOf(run, 'charge').length,
  'attempt followed a noted charge': (run) => {
    const notedAt = new Map(callsOf(run, 'noted').map(({ ref, number }) => [ref, number]));
    return callsOf(run, 'attempt').filter(({ ref, number }) => number > notedAt.get(ref)).length;
  },
};

export const checks = {
  'each acknowledged charge reached the gateway, and each charge there has a record of its own': {
    async find(run) {
      const { db, seen } = run;
      const charges = callsOf(run, 'charge');
      const refs = new Set(charges.map(({ ref }) => ref));
      const recorded = new Set([
        ...(await db('rdux_actions').whereIn('name', NAMES).pluck('id')),
        ...(await db('deleted_actions').where({ name: 'scrap.charge' }).pluck('id')),
      ]);
      const byRecord = groupBy(callsOf(run, 'attempt'), ({ actionId }) => actionId);
      return [
        ...seen.all('charged').filter(({ ref }) => !refs.has(ref)),
        ...charges.filter(({ actionId }) => !recorded.has(actionId)),
        ...[...byRecord.values()].filter((attempts) => attempts.length > 1),
      ];
    },
    damages: [
      (run) => (run.calls = run.calls.filter(({ ref }) => ref !== run.seen.all('charged')[0].ref)),
      alsoCalled({ what: 'charge', actionId: randomUUID() }),
      (run) => run.calls.push(callsOf(run, 'attempt')[0]),
    ],
  },
};
