// Work that copies personal data to every place where rdux stores anything.
const { defineAction, defineProcess, ok } = require('rdux');
const { defineBooking } = require('./bookings');
const { move } = require('./money');

const copy = defineAction({
  name: 'profile.copy',
  call: ({ personal }) => ok(personal, { result: { personal } }),
});

const [save, enrol, confirm, greet] = ['save', 'enrol', 'confirm', 'greet'].map((name) =>
  defineBooking(`profile.${name}`, async ({ personal, wallet }, { note, perform }) => {
    await note({ personal });
    await perform(copy, { personal });
    // Its event gets the action's meta.
    await perform(move, { id: wallet, cents: 0 });
    return personal;
  }),
);

const signup = defineProcess({
  name: 'signup',
  compensate: true,
  steps: [enrol, { waitFor: confirm }, greet],
});

module.exports = { effectful: [save, enrol, confirm, greet], others: [copy, signup] };
