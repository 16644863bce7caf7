import { randomUUID } from 'node:crypto';

export const GOOD_CARD = '4242424242424242';
export const DECLINED_CARD = '4000000000000002';
/** Each saved card with this number times out on its first charge. */
export const FLAKY_CARD = '4000000000000119';
/** A charge with a reference stays pending, until the bank's answer comes by webhook. */
export const SLOW_CARD = '4000002500003155';

/** Stands in for a payment provider. */
class Gateway {
  readonly cards = new Map<string, { number: string; tries: number }>();
  readonly charges = new Map<string, number>();
  private readonly pending = new Set<string>();

  saveCard(number: string): Promise<string> {
    const ref = `card_${randomUUID().slice(0, 8)}`;
    this.cards.set(ref, { number, tries: 0 });
    return Promise.resolve(ref);
  }

  /** Null where the card is declined. A webhook about the charge quotes `reference`. */
  charge(cardRef: string, cents: number, reference?: string): Promise<string | null> {
    const card = this.cards.get(cardRef);
    if (card?.number === DECLINED_CARD) return Promise.resolve(null);
    if (card?.number === FLAKY_CARD && card.tries++ === 0) {
      return Promise.reject(new Error(`The gateway timed out on card ${card.number}`));
    }
    const ref = `charge_${randomUUID().slice(0, 8)}`;
    this.charges.set(ref, cents);
    if (reference && card?.number === SLOW_CARD) this.pending.add(ref);
    return Promise.resolve(ref);
  }

  isPending(chargeRef: string): Promise<boolean> {
    return Promise.resolve(this.pending.has(chargeRef));
  }

  /** Calls off a pending charge too. */
  refund(chargeRef: string): Promise<boolean> {
    return Promise.resolve(this.charges.delete(chargeRef));
  }
}

export const gateway = new Gateway();
