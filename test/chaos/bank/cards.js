// Charges at the gateway, which no rollback takes back.
const { defineAction, defineProcess, fail, ok } = require('rdux');
const { defineBooking } = require('./bookings');
const { tellGateway } = require('./outside');

/** `endings` says how each attempt ends, until one is left to succeed. */
function defineCharge(name) {
  return defineAction({
    name,
    transaction: false,
    async call({ ref, endings }, { action, previous, note }) {
      const facts = { ref, actionId: action.id };
      const ending = endings[(await tellGateway('attempt', facts)).nth - 1];
      if (ending === 'throw first') throw new Error('Rejected before the charge');
      if (!previous?.result?.charge) {
        const { number } = await tellGateway('charge', facts);
        await note({ charge: number });
        await tellGateway('noted', facts);
      }
      if (ending === 'throw') throw new Error('Rejected after the charge');
      return ending === 'fail' ? fail('declined') : ok();
    },
  });
}

const charge = defineCharge('card.charge');
const [hold, hand] = ['purchase.hold', 'purchase.hand'].map((name) => defineBooking(name));

const purchase = defineProcess({
  name: 'purchase',
  steps: [hold, { action: charge, maxAttempts: 100, backoff: () => 50 }, hand],
});

module.exports = { defineCharge, effectful: [hold, hand], others: [charge, purchase] };
