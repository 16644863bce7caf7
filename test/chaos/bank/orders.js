// Processes with every kind of step.
const { setTimeout: sleep } = require('node:timers/promises');
const { defineProcess } = require('rdux');
const { defineBooking } = require('./bookings');

const SLEEP_MS = 300;
const PACK_ATTEMPTS = 4;
const DEADLINES_MS = { order: 3_600_000, 'order.urgent': 700 };
const STEPS = ['reserve', 'wrap', 'pack', 'approve', 'ship'];

const actions = STEPS.map((name) => defineBooking(name));
const [reserve, wrap, pack, approve, ship] = actions;

const orders = Object.entries(DEADLINES_MS).map(([name, timeoutMs]) =>
  defineProcess({
    name,
    compensate: true,
    steps: [
      // It holds no lock while it dawdles, so that on SQLite too a cancel can find it running.
      async ({ ref, dawdleMs }, process) => {
        if (dawdleMs) await sleep(dawdleMs);
        return process.perform(reserve, { ref });
      },
      { action: wrap, when: ({ gift }) => gift },
      {
        action: pack,
        payload: ({ ref, packing }) => ({ ref, ending: packing }),
        maxAttempts: PACK_ATTEMPTS,
        backoff: () => 50,
      },
      { sleepMs: SLEEP_MS },
      { waitFor: approve, timeoutMs },
      ship,
    ],
  }),
);

module.exports = {
  DEADLINES_MS,
  PACK_ATTEMPTS,
  SLEEP_MS,
  STEPS,
  effectful: actions,
  others: orders,
};
