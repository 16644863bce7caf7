import { parseArgs } from 'node:util';
import { DATABASES } from './databases';

function refuse(flag, expected) {
  console.error(`--${flag} takes ${expected}.`);
  process.exit(2);
}

const wholeNumber = (flag, text, expected = 'a whole number') =>
  /^\d+$/.test(text) ? Number(text) : refuse(flag, expected);

/** How many cases to sweep: undefined for all. */
function sampleOf(sweeps) {
  if (sweeps === 'all') return undefined;
  return sweeps === 'none' ? 0 : wholeNumber('sweeps', sweeps, 'all, none or a number');
}

export function readFlags() {
  const flags = ['database', 'seed', 'requests', 'faults', 'sweeps'];
  const { values } = parseArgs({
    options: Object.fromEntries(flags.map((flag) => [flag, { type: 'string' }])),
  });
  const { database = 'postgres,better-sqlite3,sqlite3', seed = '1' } = values;
  const databases = database.split(',');
  if (!databases.every((name) => Object.hasOwn(DATABASES, name)))
    refuse('database', `a list of ${Object.keys(DATABASES).join(', ')}`);
  const seeds = seed.split(',').map((one) => wholeNumber('seed', one, 'a list of numbers'));
  const requests = wholeNumber('requests', values.requests ?? '18000');
  const faults = wholeNumber('faults', values.faults ?? '200');
  const isSized = faults > 0 && (values.requests ?? values.faults) !== undefined;
  const sample = sampleOf(values.sweeps ?? (isSized ? 'none' : 'all'));
  if (sample === 0 && faults === 0) refuse('faults', 'more than 0 where there are no sweeps');
  if (requests === 0) refuse('requests', 'more than 0');
  return { databases, seeds, requests, faults, sample };
}
