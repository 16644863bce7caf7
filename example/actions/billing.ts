import { defineAction, fail, ok, type ActionContext, type Fail, type Ok } from 'rdux';
import { z } from 'zod';
import { gateway } from '../gateway';
import { insertRow, type Card, type Payment } from '../rows';

export const card = z.object({ number: z.string().regex(/^\d{16}$/), cvc: z.string().optional() });
export const plan = z.enum(['solo', 'team']);

const cents = z.int32().positive();
const PRICES = { solo: 900, team: 4900 };

type Paid = Ok<Payment, Payment> | Fail<{ reason: string }>;

async function pay(
  { db, track }: ActionContext,
  user_id: number,
  cardRef: string,
  cents: number,
): Promise<Paid> {
  const gateway_ref = await gateway.charge(cardRef, cents);
  if (!gateway_ref)
    return fail({ reason: 'declined' }, { save: true, result: { reason: 'declined' } });
  const payment = await insertRow<Payment>(db, 'payments', { user_id, cents, gateway_ref });
  track('payment', { after: payment });
  return ok(payment, { downPayload: payment });
}

async function refund({ id, gateway_ref }: Payment, { db }: ActionContext): Promise<void> {
  await gateway.refund(gateway_ref);
  await db('payments').where({ id }).delete();
}

export const chargeCard = defineAction({
  name: 'card.charge',
  input: z.object({ user_id: z.int32(), card, cents }),
  filter: ['card.number'],
  keepSecrets: true,
  transaction: false,
  async call(payload, ctx) {
    // On a retry, the earlier attempt may have saved the card already.
    const notes = ctx.previous?.result as { card_ref?: string } | null | undefined;
    const card_ref = notes?.card_ref ?? (await gateway.saveCard(payload.card.number));
    await ctx.note({ card_ref });
    return pay(ctx, payload.user_id, card_ref, payload.cents);
  },
});

export const previewPrice = defineAction({
  name: 'price.preview',
  input: z.object({ plan }),
  call: (payload) => ok({ cents: PRICES[payload.plan] }),
});

export const addCard = defineAction({
  name: 'card.add',
  input: z.object({ user_id: z.int32(), card }),
  filter: ['card.number'],
  transaction: false,
  async call({ user_id, card: { number } }, { db }) {
    const gateway_ref = await gateway.saveCard(number);
    const saved = await insertRow<Card>(db, 'cards', {
      user_id,
      gateway_ref,
      last_four: number.slice(-4),
    });
    return ok(saved, { downPayload: { id: saved.id } });
  },
  down: ({ id }, { db }) => db('cards').where({ id }).delete(),
});

export const createPayment = defineAction({
  name: 'payment.create',
  input: z.object({ user_id: z.int32(), card_ref: z.string(), cents }),
  transaction: false,
  call: (payload, ctx) => pay(ctx, payload.user_id, payload.card_ref, payload.cents),
  down: refund,
});

export const activateSubscription = defineAction({
  name: 'subscription.activate',
  input: z.object({ user_id: z.int32(), plan }),
  async call(payload, { db }) {
    const subscription = await insertRow<typeof payload & { id: number }>(
      db,
      'subscriptions',
      payload,
    );
    return ok({ subscription }, { downPayload: { id: subscription.id } });
  },
  down: ({ id }, { db }) => db('subscriptions').where({ id }).delete(),
});
