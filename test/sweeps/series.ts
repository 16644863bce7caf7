import { seeded } from '../support/helpers';
import { CUTS } from './cut';
import { INTERRUPTIONS } from './operations';
import { SCENES } from './scenes';

/** A series is one pair or one cut, to be tried at each statement of its first operation. */
function* allSeries(database) {
  for (const [scene, { rivals, bystanders = [] }] of Object.entries(SCENES)) {
    const named = (what) => `${database}: ${scene}: ${what}`;
    for (const first of [...rivals, ...bystanders]) {
      if (INTERRUPTIONS.includes(first)) continue;
      for (const second of rivals.includes(first) ? [...rivals, ...bystanders] : rivals) {
        for (const runtimes of INTERRUPTIONS.includes(second) ? [1] : [1, 2]) {
          const where = runtimes === 1 ? 'one runtime' : 'two runtimes';
          yield { name: named(`${first} / ${second}, ${where}`), scene, first, second, runtimes };
        }
      }
      for (const cut of CUTS[database])
        yield { name: named(`${first}, cut ${cut}`), scene, first, cut };
    }
  }
}

/** `only` is a part of a series's name, or a case's whole name. A sample has one case of each series. */
export function chooseSeries(database, { only = '', sample, seed = 1 }) {
  const [part, point] = only.split(' @');
  const matching = [...allSeries(database)]
    .filter(({ name }) => name.includes(part))
    .map((series) => ({ ...series, point }));
  if (sample === undefined) return matching;
  const random = seeded(seed);
  const drawn = matching.map((series) => ({ ...series, lot: random(), pick: random() }));
  const chosen = new Set(drawn.toSorted((a, b) => a.lot - b.lot).slice(0, sample));
  // In the order of scenes, so that each is set once.
  return drawn.filter((series) => chosen.has(series));
}
