// The plainest work there is: one effect, and the ending that the payload asks for.
const { setTimeout: sleep } = require('node:timers/promises');
const { defineAction, fail, ok } = require('rdux');
const { recordEffect, undoEffect } = require('../../invariants/ledger');

/** Throws where the payload asks for it, quoting all that the payload should keep to itself. */
function rejectIfAsked({ ending, password, memo, personal }, { previous }) {
  if (ending === 'throw' || (ending === 'throw once' && !previous))
    throw new Error(`Rejected with ${[password, memo, personal].join(' ')}`);
}

/** Its effect has the ref `<ref>/<name>`. `more` is what else it does in its transaction. */
function defineBooking(name, more = () => null, settings = {}) {
  return defineAction({
    name,
    ...settings,
    async call(payload, ctx) {
      await recordEffect(ctx, `${payload.ref}/${name}`);
      const val = await more(payload, ctx);
      if (payload.pauseMs) await sleep(payload.pauseMs);
      rejectIfAsked(payload, ctx);
      if (payload.ending === 'fail') return fail('declined');
      return ok(val, { result: { val }, downPayload: { val } });
    },
    down: (_payload, ctx) => undoEffect(ctx),
  });
}

const book = defineBooking('book');

module.exports = { book, defineBooking, rejectIfAsked, effectful: [book] };
