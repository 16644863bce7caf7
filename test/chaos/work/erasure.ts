// A person's work of every kind, and then an erase that races with whatever can carry it on.
import { longAgo, plantAction, plantProcess } from '../../invariants/plant';
import { parsed } from '../../invariants/state';
import { sleep } from '../../support/helpers';
import { WALLETS } from '../bank/money';
import { count, seenByClients } from './evidence';

const REFUSALS = [
  'THROWN',
  'ERASED',
  'ALREADY_PERFORMED',
  'NOT_RETRYABLE',
  'NOT_REVERTIBLE',
  'NOT_WAITING',
  'NOT_CANCELLABLE',
];

/** How the data is stored, and the call that then races with the erase. */
const PLANTINGS = [
  { route: 'perform', name: 'profile.save', then: 'revert' },
  { route: 'perform', name: 'profile.save', ending: 'throw once', then: 'retry' },
  { route: 'store', name: 'profile.save', then: 'run' },
  { route: 'enqueue', name: 'profile.save', ending: 'throw once' },
  { route: 'start', name: 'signup', then: 'signal' },
];

/**
 * Sent once: a call whose answer was lost may be stored after the erase, which is no fault. So each
 * has a text of its own, which counts only if the call was answered.
 */
async function plant(customer, actor, { route, name, ending, then }, index) {
  const ref = `${customer.ref}-${index}`;
  const personal = `PERSONAL-${ref}.`;
  const payload = { ref, ending, personal, wallet: 1 + customer.below(WALLETS) };
  const options = { meta: { personal, stream: ref } };
  const answer = await customer.once(route, { name, payload, options, actor }, ['THROWN']);
  if (answer.code === 'THROWN') {
    const filter = { name, requestId: customer.ref };
    const { attempts } = await customer.watch('attempts', filter, (found) => found);
    return { id: attempts.find(({ status }) => status === 'failed')?.id, personal, payload, then };
  }
  return answer.id && { id: answer.id, personal, payload, then };
}

async function carryOn(customer, actor, { id, payload, then }) {
  if (!id || !then) return;
  await sleep(customer.below(40));
  // A signal's payload is new, and may come after the erase.
  const signal = { name: 'profile.confirm', payload: { ...payload, personal: undefined } };
  const route = then === 'signal' ? customer.pick(['signal', 'cancel']) : then;
  const call = { id, actor: customer.pick([actor, 'clerk']), ...signal };
  await customer.once(route, call, REFUSALS);
}

async function erase(customer, actorId) {
  await sleep(customer.below(40));
  for (let tries = 0; tries < 600; tries++) {
    const { skipped, code } = await customer.insist('erase', { actorId });
    if (code || skipped === 0) return !code;
    await sleep(100);
  }
  throw new Error('Erase still skips records.');
}

export const business = {
  erase: {
    async send(customer) {
      const actor = `person-${customer.ref}`;
      const planted = [];
      for (const [index, planting] of PLANTINGS.entries())
        planted.push(await plant(customer, actor, planting, index));
      const stored = planted.filter(Boolean);
      const [erased] = await Promise.all([
        erase(customer, actor),
        ...stored.map((one) => carryOn(customer, actor, one)),
      ]);
      if (erased) for (const { personal } of stored) customer.saw('erased', { personal });
      const process = stored.find(({ then }) => then === 'signal');
      if (process) await customer.insist('cancel', { id: process.id }, REFUSALS);
    },
  },
};

const erasedIn = (db, table) => db(table).whereNotNull('erased_at');

export const coverage = {
  ...seenByClients('erased'),
  'action erased': ({ db }) => count(erasedIn(db, 'rdux_actions')),
  'process erased': ({ db }) => count(erasedIn(db, 'rdux_processes')),
};

export const checks = {
  "erase reached its events' meta, and no one else's records": {
    async find({ db, erased }) {
      const gone = new Set(erased);
      const events = await db('rdux_events').whereRaw(`meta ->> 'personal' is not null`);
      const ofOthers = (table) =>
        erasedIn(db, table).whereRaw(
          `coalesce(actor_id, '') not like 'person-%' and name not like 'profile.%' and name <> 'signup'
          and name not in ('move', 'rdux.cancel')`,
        );
      return [
        ...events.filter(({ meta }) => gone.has(parsed(meta).personal)),
        ...(await ofOthers('rdux_actions')),
        ...(await ofOthers('rdux_processes')),
      ];
    },
    damages: [
      ({ db, erased }) =>
        db('rdux_events')
          .where({ position: 1 })
          .update({ meta: JSON.stringify({ personal: erased[0] }) }),
      (run) => plantAction(run, { name: 'transfer', erased_at: longAgo }),
      (run) => plantProcess(run, { name: 'order', erased_at: longAgo }),
    ],
  },
};
