// Work that is pruned as soon as it has finished.
const { defineProcess } = require('rdux');
const app = require('./app');
const { defineBooking } = require('./bookings');
const { defineCharge } = require('./cards');

const [line, first, awaited, last] = ['line', 'first', 'awaited', 'last'].map((name) =>
  defineBooking(`scrap.${name}`),
);

const write = defineBooking('scrap.write', async ({ ref }, { perform }) => {
  await perform(line, { ref });
});

const errand = defineProcess({
  name: 'scrap.errand',
  compensate: true,
  steps: [first, { waitFor: awaited }, last],
});

// Its first step is then a child of a finished action, which is old enough to be pruned.
const open = defineBooking(
  'scrap.open',
  async ({ ref }) => (await app.runtime.start(errand, { ref })).process.id,
);

const effectful = [line, first, awaited, last, write, open];
const others = [errand, defineCharge('scrap.charge')];
const SCRAPS = [...effectful, ...others].flatMap(({ name }) => [name, `${name}.revert`]);

module.exports = { SCRAPS, effectful, others };
