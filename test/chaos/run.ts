// npm run chaos -- [--database postgres,better-sqlite3,sqlite3] [--seed 1,2,3]
//                  [--requests N] [--faults N] [--sweeps all|none|N]
// First the sweeps, then a run for each seed on each database, with that many requests and faults.
// Whoever sizes the runs gets no sweeps unless they ask, and `--faults 0` gives the sweeps alone.
import { runSweeps } from '../sweeps/run';
import { chaos } from './chaos';
import { readFlags } from './flags';

async function main() {
  const { databases, seeds, requests, faults, sample } = readFlags();
  const failed = [];
  if (sample !== 0) {
    const engines = new Set(databases.map((name) => (name === 'postgres' ? name : 'sqlite')));
    if (!(await runSweeps({ databases: [...engines], sample, seed: seeds[0] })))
      failed.push('the sweeps');
  }
  for (const seed of faults > 0 ? seeds : [])
    for (const name of databases)
      if (!(await chaos(name, { requests, faults, seed })))
        failed.push(`${name} with seed ${seed}`);
  const verdict = failed.length > 0 ? `FAILED: ${failed.join(', ')}` : 'all passed';
  console.log(`${seeds.length * databases.length * faults} faults in all, ${verdict}`);
  if (failed.length > 0) process.exitCode = 1;
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
