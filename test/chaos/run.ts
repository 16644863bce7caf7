// npm run chaos -- [--database postgres,better-sqlite3,sqlite3] [--seed 1,2,3]
//                  [--requests N] [--faults N] [--sweeps all|none|N]
// Each seed has a run on each database, with that many requests and faults. `--faults 0` leaves the
// runs out, and `--sweeps N` tries a sample of that size.
import { parseArgs } from 'node:util';
import { runSweeps } from '../sweeps/run';
import { chaos } from './chaos';
import { DATABASES } from './databases';

function refuse(flag, expected) {
  console.error(`--${flag} takes ${expected}.`);
  process.exit(2);
}

const wholeNumber = (flag, text, expected = 'a whole number') =>
  /^\d+$/.test(text) ? Number(text) : refuse(flag, expected);

function readFlags() {
  const option = (fallback) => ({ type: 'string', default: fallback });
  const { values } = parseArgs({
    options: {
      database: option('postgres,better-sqlite3,sqlite3'),
      seed: option('1'),
      requests: option('18000'),
      faults: option('200'),
      sweeps: option('all'),
    },
  });
  const databases = values.database.split(',');
  if (!databases.every((name) => Object.hasOwn(DATABASES, name)))
    refuse('database', `a list of ${Object.keys(DATABASES).join(', ')}`);
  const samples = { all: undefined, none: 0 };
  return {
    databases,
    seeds: values.seed.split(',').map((seed) => wholeNumber('seed', seed, 'a list of numbers')),
    requests: wholeNumber('requests', values.requests),
    faults: wholeNumber('faults', values.faults),
    sample: Object.hasOwn(samples, values.sweeps)
      ? samples[values.sweeps]
      : wholeNumber('sweeps', values.sweeps, 'all, none, or the size of a sample'),
  };
}

async function main() {
  const { databases, seeds, requests, faults, sample } = readFlags();
  if (sample === 0 && faults === 0) refuse('faults', 'more than 0 where there are no sweeps');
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
