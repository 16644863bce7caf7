import { seeded, times } from '../../support/helpers';

export function diceFor(seed) {
  // Neighbouring seeds would begin alike.
  const random = seeded(Math.imul(seed, 2654435761));
  const below = (count) => Math.floor(random() * count);
  const shuffle = (items) =>
    items
      .map((item) => [random(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  return {
    random,
    below,
    shuffle,
    chance: (share) => random() < share,
    pick: (items) => items[below(items.length)],
    upTo: (most, make) => times(1 + below(most), make),
  };
}
