import { randomUUID } from 'node:crypto';

export const GOOD_CARD = '4242424242424242';
export const DECLINED_CARD = '4000000000000002';
/** Each saved card with this number times out on its first charge. */
export const FLAKY_CARD = '4000000000000119';

/** Stands in for a payment provider. */
class Gateway {
  readonly cards = new Map<string, { number: string; tries: number }>();
  readonly charges = new Map<string, number>();

  saveCard(number: string): Promise<string> {
    const ref = `card_${randomUUID().slice(0, 8)}`;
    this.cards.set(ref, { number, tries: 0 });
    return Promise.resolve(ref);
  }

  /** Null where the card is declined. */
  charge(cardRef: string, cents: number): Promise<string | null> {
    const card = this.cards.get(cardRef);
    if (card?.number === DECLINED_CARD) return Promise.resolve(null);
    if (card?.number === FLAKY_CARD && card.tries++ === 0) {
      return Promise.reject(new Error(`The gateway timed out on card ${card.number}`));
    }
    const ref = `charge_${randomUUID().slice(0, 8)}`;
    this.charges.set(ref, cents);
    return Promise.resolve(ref);
  }

  refund(chargeRef: string): Promise<boolean> {
    return Promise.resolve(this.charges.delete(chargeRef));
  }
}

export const gateway = new Gateway();
