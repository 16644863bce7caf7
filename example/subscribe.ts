import { defineProcess } from 'rdux';
import { z } from 'zod';
import {
  activateSubscription,
  addCard,
  card,
  createPayment,
  plan,
  previewPrice,
} from './actions/billing';
import { createUser, newUser } from './actions/users';

export const subscribe = defineProcess({
  name: 'subscription.create',
  input: z.object({ plan, user: newUser, card }),
  compensate: true,
  keepSecrets: true,
  steps: [
    previewPrice,
    { action: createUser, payload: (payload) => payload.user },
    { action: addCard, payload: (payload, prev) => ({ card: payload.card, user_id: prev.val.id }) },
    function payment(_payload, { perform, prev, steps }) {
      const { cents } = steps[0]?.val as { cents: number };
      return perform(createPayment, {
        user_id: prev.val.user_id,
        card_ref: prev.val.gateway_ref,
        cents,
      });
    },
    {
      action: activateSubscription,
      payload: (payload, prev) => ({ plan: payload.plan, user_id: prev.val.user_id }),
    },
  ],
});
