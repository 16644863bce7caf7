// Work of each kind that waits, for the tests of the dashboard and of the command line.
import { defineConsumer, defineEvent, defineProcess, ok } from 'rdux';
import { action, addItem, boom } from '../support/helpers';

export const HOUR = 3_600_000;
export const MARKUP = `"'><script>alert(1)</script>`;

export const pay = action(`pay${MARKUP}`, () => ok());
export const noop = action('noop', () => ok());
const flaky = action('flaky', () => boom(`no answer ${MARKUP}`));
const stubborn = action('stubborn', () => ok(1, { downPayload: 1 }), { down: () => boom('held') });

const compensating = (name, ...steps) => defineProcess({ name, compensate: true, steps });

export const paying = compensating(
  'paying',
  addItem,
  { action: noop, when: () => false },
  { waitFor: pay, timeoutMs: HOUR },
);
export const sleeping = defineProcess({
  name: 'sleeping',
  steps: [{ sleepMs: HOUR }, { waitFor: pay }],
});
export const patient = defineProcess({ name: 'patient', steps: [{ waitFor: pay }] });
export const retrying = defineProcess({
  name: 'retrying',
  steps: [{ action: flaky, maxAttempts: 3, backoff: () => HOUR }],
});
export const supplied = defineProcess({ name: 'supplied', steps: [function approval() {}] });
export const sticking = compensating('sticking', stubborn, { waitFor: pay });

export const noted = defineEvent({ name: 'noted' });
export const picky = defineConsumer({
  name: `picky${MARKUP}`,
  on: [noted],
  call: ({ data }, { db }) =>
    data === 'bad' ? boom(`no use ${MARKUP}`) : db('items').insert({ name: data }),
});

export const processes = [paying, sleeping, patient, retrying, supplied, sticking];

export async function drain(runtime) {
  const worker = runtime.work();
  await worker.drain().then(worker.stop);
}

/** Leaves `picky` failing on an event, with a good one behind it. Resolves to the id of the bad one. */
export async function failConsumer(runtime) {
  runtime.register(picky);
  for (const data of ['bad', 'good']) await runtime.emit(noted, { data });
  await drain(runtime);
  return (await runtime.consumers.list()).find(({ name }) => name === picky.name).lastError.eventId;
}
