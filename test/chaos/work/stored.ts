// Actions that are stored or enqueued, and then run, retried or cancelled.
import { sleep } from '../../support/helpers';
import { seenByClients } from './evidence';
import { compete, keyed, repeat, seeThrough } from './habits';

const bookingOf = ({ ref }, ending = 'ok', options = {}) => keyed('book', { ref, ending }, options);
const effectOf = ({ ref }) => ({ ref: `${ref}/book` });

const untilFirstAttemptHasEnded = (customer) =>
  customer.watch('attempts', { name: 'book', requestId: customer.ref }, ({ attempts }) =>
    attempts.some(({ status }) => !['pending', 'running'].includes(status)),
  );

export const business = {
  'store and run': {
    share: 2,
    async send(customer) {
      const id = await repeat(customer, 'store', bookingOf(customer));
      await compete(customer, 'run', { id }, ['ALREADY_PERFORMED']);
      await seeThrough(customer, 'book');
      customer.saw('done', effectOf(customer));
    },
  },
  enqueue: {
    async send(customer) {
      await repeat(customer, 'enqueue', bookingOf(customer));
      customer.saw('done', effectOf(customer));
    },
  },
  'enqueue again between attempts': {
    slow: true,
    async send(customer) {
      const call = bookingOf(customer, 'throw once');
      const first = await customer.insist('enqueue', call);
      await untilFirstAttemptHasEnded(customer);
      const again = await customer.insist('enqueue', call);
      customer.saw('repeats', { route: 'enqueue', ids: [first.id, again.id] });
      customer.saw('done', effectOf(customer));
      customer.saw('enqueue repeated after an attempt');
    },
  },
  'cancel a pending action': {
    async send(customer) {
      const route = customer.pick(['store', 'enqueue']);
      const options = route === 'enqueue' ? { delayMs: 3_600_000 } : {};
      const { id } = await customer.insist(route, bookingOf(customer, 'ok', options));
      if (await compete(customer, 'cancel', { id }, ['NOT_CANCELLABLE']))
        customer.saw('pending action cancelled');
      await customer.insist('run', { id }, ['ALREADY_PERFORMED']);
      customer.saw('never', effectOf(customer));
    },
  },
  'cancel against run': {
    share: 2,
    async send(customer) {
      const { id } = await customer.insist('store', bookingOf(customer));
      const late = (call) => sleep(customer.below(10)).then(call);
      const [cancelled, ran] = await Promise.all([
        late(() => customer.insist('cancel', { id }, ['NOT_CANCELLABLE'])),
        late(() => customer.insist('run', { id }, ['ALREADY_PERFORMED'])),
      ]);
      customer.saw('races', { route: 'cancel', answers: [cancelled, ran] });
      if (cancelled.ok) customer.saw('never', effectOf(customer));
      if (ran.ok) customer.saw('done', effectOf(customer));
      if (cancelled.ok || ran.ok) customer.saw('cancel raced with run');
    },
  },
  'cancel against a second attempt': {
    slow: true,
    async send(customer) {
      const { id } = await customer.insist('enqueue', bookingOf(customer, 'throw once'));
      // About as long as the backoff.
      await sleep(500 + customer.below(700));
      if ((await customer.insist('cancel', { id }, ['NOT_CANCELLABLE'])).ok)
        customer.saw('never', effectOf(customer));
    },
  },
  'cancel between attempts': {
    slow: true,
    async send(customer) {
      // It never succeeds, so only a cancel can end its job.
      const { id } = await customer.insist('enqueue', bookingOf(customer, 'throw'));
      await untilFirstAttemptHasEnded(customer);
      await customer.watch('job', { actionId: id }, async ({ status }) => {
        if (status === 'done') return true;
        const { ok } = await customer.insist('cancel', { id }, ['NOT_CANCELLABLE']);
        if (ok) customer.saw('action cancelled between attempts');
        return ok;
      });
    },
  },
};

export const coverage = seenByClients(
  'store repeated with a key',
  'run won a race',
  'enqueue repeated with a key',
  'enqueue repeated after an attempt',
  'pending action cancelled',
  'cancel raced with run',
  'action cancelled between attempts',
);
