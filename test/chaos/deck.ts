/** Deals all of `cards` in a random order, again and again, so that even a short run has each. */
export function dealer(cards, random) {
  let deck = [];
  return () => {
    if (deck.length === 0)
      deck = cards
        .map((card) => [random(), card])
        .sort(([a], [b]) => a - b)
        .map(([, card]) => card);
    return deck.pop();
  };
}
