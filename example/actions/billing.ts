import { defineAction, fail, ok, type ActionContext, type Fail } from 'rdux';
import { z } from 'zod';
import { gateway } from '../gateway';
import { insertRow, undoStep, type Card, type Payment } from '../rows';

export const card = z.object({ number: z.string().regex(/^\d{16}$/), cvc: z.string().optional() });
export const cents = z.int32().positive();

export type Charge = Omit<Payment, 'id'>;

export function declined(): Fail<{ reason: string }> {
  return fail({ reason: 'declined' }, { save: true, result: { reason: 'declined' } });
}

export function savePayment(
  { db }: ActionContext,
  { user_id, cents, gateway_ref }: Charge,
): Promise<Payment> {
  return insertRow<Payment>(db, 'payments', { user_id, cents, gateway_ref });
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
    const gateway_ref = await gateway.charge(card_ref, payload.cents);
    if (!gateway_ref) return declined();
    return ok(await savePayment(ctx, { ...payload, gateway_ref }));
  },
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
    return ok(saved, { downPayload: {} });
  },
  down: undoStep('cards'),
});
