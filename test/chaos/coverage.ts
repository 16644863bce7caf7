import { COVERAGE } from './work';
import { count } from './work/evidence';

const MOST_EXTRA_ROUNDS = 3;

const MUST_HAVE_HAPPENED = {
  // Faults that all fell between two actions would have proved nothing.
  'action interrupted': ({ db }) => count(db('rdux_actions').where({ status: 'interrupted' })),
  ...COVERAGE,
};

export async function readCoverage(run, wanted = MUST_HAVE_HAPPENED) {
  const counts = {};
  for (const [what, countOf] of Object.entries(wanted)) counts[what] = await countOf(run);
  return { counts, missing: Object.keys(counts).filter((what) => !counts[what]) };
}

/** In a short run, faults can spoil every try at a rare kind of work. Gives what needed more tries. */
export async function fillGaps(run, clients) {
  const gaps = new Set();
  for (let round = 0; round < MOST_EXTRA_ROUNDS; round++) {
    const { missing } = await readCoverage(run, COVERAGE);
    if (missing.length === 0) break;
    for (const what of missing) gaps.add(what);
    await clients.runRound();
  }
  return [...gaps];
}
