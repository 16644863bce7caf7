import { INVARIANTS } from '../invariants';
import { wallets } from './bank/money';
import { readCoverage } from './coverage';
import { CHECKS } from './work';

const SHOWN_FAULTS = 5;

const report = (good, text) => console.log(`  ${good ? 'ok    ' : 'FAILED'} ${text}`);

/** Prints how the run did, and gives whether it passed. */
export async function verify(run) {
  const results = [await hasCoveredAll(run)];
  for (const [name, check] of Object.entries({ ...INVARIANTS, ...CHECKS }))
    results.push(await passes(run, name, check));
  return results.every(Boolean);
}

async function hasCoveredAll(run) {
  const { counts, missing } = await readCoverage(run);
  console.log(`  happened: ${JSON.stringify(counts)}`);
  report(missing.length === 0, 'every kind of work happened');
  for (const what of missing) console.log(`         never: ${what}`);
  return missing.length === 0;
}

async function passes(run, name, check) {
  const { damages } = check;
  const find = async (evidence) => check.find(evidence);
  // One check that trips over what went wrong must not hide the others' findings.
  const faults = await find(run).catch(({ stack }) => [stack]);
  const missed = [];
  // Beside real faults, a damage would show nothing.
  for (const [index, damage] of faults.length > 0 ? [] : damages.entries()) {
    const found = await findAfter(run, damage, find).catch((error) => error);
    if (!(found.length > 0)) missed.push(`damage ${index + 1}: ${found.message ?? 'not noticed'}`);
  }
  const noticed = `notices ${damages.length - missed.length} of ${damages.length} deliberate damages`;
  const good = faults.length + missed.length === 0;
  report(good, `${name} (${faults.length > 0 ? `${faults.length} faults` : noticed})`);
  for (const line of [
    ...missed,
    ...faults.slice(0, SHOWN_FAULTS).map((one) => JSON.stringify(one)),
  ])
    console.log(`         ${line}`);
  return good;
}

/** The faults that `find` gives after `damage`, which is then rolled back. */
function findAfter(run, damage, find) {
  const damaged = { ...run, seen: run.seen.copy(), calls: [...run.calls], output: [...run.output] };
  return run.runtime
    .entity(wallets)
    .enableWrites(async () => {
      await damage(damaged);
      throw await find(damaged);
    })
    .catch((faults) => (Array.isArray(faults) ? faults : Promise.reject(faults)));
}
