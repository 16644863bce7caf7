import { defineProcess } from 'rdux';
import { z } from 'zod';
import { addCard, card } from './actions/billing';
import { activateSubscription, confirmPayment, createPayment, plan } from './actions/subscriptions';
import { createUser, newUser } from './actions/users';

const PRICES = { solo: 900, team: 4900 };
const TIME_TO_PAY_MS = 24 * 3_600_000;

/** A declined card, a missed deadline and a cancel all take back the charge, the card and the user. */
export const subscribe = defineProcess({
  name: 'subscription.create',
  input: z.object({ plan, user: newUser, card }),
  compensate: true,
  keepSecrets: true,
  steps: [
    { action: createUser, payload: (payload) => payload.user },
    { action: addCard, payload: (payload, prev) => ({ card: payload.card, user_id: prev.val.id }) },
    {
      action: createPayment,
      payload: (payload, prev) => ({
        user_id: prev.val.user_id,
        card_ref: prev.val.gateway_ref,
        cents: PRICES[payload.plan],
      }),
    },
    {
      waitFor: confirmPayment,
      timeoutMs: TIME_TO_PAY_MS,
      when: (_payload, prev) => prev.val.pending,
    },
    {
      action: activateSubscription,
      payload: (payload, prev) => ({ plan: payload.plan, user_id: prev.val.user_id }),
    },
  ],
});
