import { defineAction, ok } from 'rdux';
import { z } from 'zod';
import { gateway } from '../gateway';
import { insertRow } from '../rows';
import { cents, declined, savePayment, type Charge } from './billing';

export const plan = z.enum(['solo', 'team']);

export const createPayment = defineAction({
  name: 'payment.create',
  input: z.object({ user_id: z.int32(), card_ref: z.string(), cents }),
  transaction: false,
  async call({ user_id, card_ref, cents }, ctx) {
    // The webhook quotes the process's id, and so finds its way back.
    const gateway_ref = await gateway.charge(card_ref, cents, ctx.process?.id);
    if (!gateway_ref) return declined();
    const charge = { user_id, cents, gateway_ref };
    const pending = await gateway.isPending(gateway_ref);
    if (!pending) await savePayment(ctx, charge);
    return ok({ ...charge, pending }, { downPayload: { gateway_ref } });
  },
  async down({ gateway_ref }, { db }) {
    await db('payments').where({ gateway_ref }).delete();
    await gateway.refund(gateway_ref);
  },
});

/** The bank's answer to a pending charge. The refund is left to the `down` of `payment.create`. */
export const confirmPayment = defineAction({
  name: 'payment.confirm',
  input: z.object({ paid: z.boolean() }),
  down: 'auto',
  async call({ paid }, ctx) {
    if (!paid) return declined();
    // The amount is the one that was asked for, whatever the webhook says.
    const charge = ctx.process?.steps.at(-1)?.val as Charge;
    return ok(await savePayment(ctx, charge));
  },
});

export const activateSubscription = defineAction({
  name: 'subscription.activate',
  input: z.object({ user_id: z.int32(), plan }),
  down: 'auto',
  async call(payload, { db }) {
    const subscription = await insertRow<typeof payload & { id: number }>(
      db,
      'subscriptions',
      payload,
    );
    return ok({ subscription });
  },
});
