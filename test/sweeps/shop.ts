// The app that is swept. It copies a person's data wherever an app can, for `erase` to find.
import { defineAction, defineProcess, defineReactor, fail, ok } from 'rdux';
import { rearrange, scribble } from '../invariants/boards';
import { recordEffect, undoEffect } from '../invariants/ledger';
import { LEASE_MS, TIMEOUT_MS } from './clock';

export const PLANNED = 'A planned failure';

/** All that is outside the database. */
export const world = {
  /** By name, how the next calls of a performer end. After those, it succeeds. */
  endings: {},
  charges: [],
  signals: [],
  /** Awaited in each performer and `down`. */
  onPerforming: undefined,
  crash: undefined,
  /** Makes the app itself faulty, to show that the sweeps can fail. */
  ignoresNotes: false,
};

async function begin(name) {
  const ending = world.endings[name]?.shift();
  await world.onPerforming?.();
  return ending;
}

function end(ending, who, success) {
  if (ending === 'crash') world.crash();
  if (ending === 'throw') throw new Error(`${PLANNED}, for ${who}`);
  return ending === 'fail' ? fail({ who }) : success;
}

const booking = (name, settings) =>
  defineAction({
    name,
    ...settings,
    async call(payload, ctx) {
      const { who = ctx.meta.who ?? null, ref = ctx.action.id } = payload;
      await recordEffect(ctx, `${ref}/${name}`);
      return end(await begin(name), who, ok({ who }, { result: { who }, downPayload: { who } }));
    },
    async down({ who }, ctx) {
      await undoEffect(ctx);
      return end(await begin(`undo ${name}`), who, ok());
    },
  });

export const [book, reserve, confirm, ship] = ['book', 'reserve', 'confirm', 'ship'].map((name) =>
  booking(name),
);
export const hurry = booking('hurry', { timeoutMs: TIMEOUT_MS });

export const pay = defineAction({
  name: 'pay',
  transaction: false,
  async call(payload, { action, meta, note, previous }) {
    const { who = meta.who ?? null, ref } = payload;
    const ending = await begin('pay');
    if (ending === 'throw early') return end('throw', who);
    // A redo is shown the attempt that was refunded.
    const isPaid = previous?.result?.paid && !previous.revertedAt;
    if (!isPaid || world.ignoresNotes) {
      const charge = { ref, actionId: action.id, noted: false };
      world.charges.push(charge);
      await note({ paid: true, who });
      charge.noted = true;
    }
    return end(ending, who, ok({ who }, { downPayload: {} }));
  },
  down: () => world.charges.forEach((charge) => (charge.refunded = true)),
});

export const invite = booking('invite');

const greeting = defineReactor({
  name: 'greeting',
  on: [invite],
  async call({ id, payload }, { perform }) {
    await perform(book, payload, { idempotencyKey: id });
    end(await begin('greeting'), payload.who);
  },
});

/** Makes a call from inside an action. */
export const wrapper = defineAction({
  name: 'wrapper',
  async call({ fails }, { opts }) {
    const val = await opts.call();
    return fails ? fail() : ok(val, { downPayload: {} });
  },
  down: (_payload, { revertNested }) => revertNested(),
});

const supplied = () => undefined;
// A scene ends with the passing of one lease, and a case may let more pass.
const [DUE, NEARLY_DUE] = [0.5 * LEASE_MS, 1.5 * LEASE_MS];
const awaiting = (timeoutMs) => [reserve, { waitFor: confirm, timeoutMs }, ship];

export const PROCESSES = Object.fromEntries(
  Object.entries({
    plain: { steps: [reserve, ship] },
    undoing: { compensate: true, steps: [reserve, ship] },
    paying: { steps: [pay, ship] },
    waiting: { compensate: true, steps: [reserve, supplied, ship] },
    listening: { compensate: true, steps: awaiting(undefined) },
    impatient: { compensate: true, steps: awaiting(NEARLY_DUE) },
    overdue: { compensate: true, steps: awaiting(DUE) },
    sleeping: { compensate: true, steps: [reserve, { sleepMs: DUE }, { waitFor: confirm }] },
    persistent: {
      steps: [
        { action: pay, maxAttempts: 3 },
        { action: ship, when: () => false },
      ],
    },
  }).map(([name, settings]) => [name, defineProcess({ name, ...settings })]),
);

export const DEFINITIONS = [
  book,
  hurry,
  confirm,
  pay,
  greeting,
  wrapper,
  rearrange,
  scribble,
  ...Object.values(PROCESSES),
];

/** What the invariants need to know of this app. */
export const CONVENTIONS = {
  effectful: [book, hurry, invite, reserve, confirm, ship].map(({ name }) => name),
  compensating: Object.keys(PROCESSES).filter((name) => PROCESSES[name].compensate),
};
