// What a run hands to the checks, prints, and keeps when it fails.
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { COMPENSATING, EFFECTFUL } from './bank';
import { readCharges } from './work/charges';
import { groupBy } from './work/evidence';

const EVIDENCE_TABLES = [
  'rdux_actions',
  'rdux_processes',
  'rdux_jobs',
  'rdux_events',
  'deleted_actions',
  'deleted_processes',
  'effects',
  'rdux_changes',
  'copied_changes',
  'boards',
  'cards',
];

/** Adds what the shared invariants ask to be told. */
export async function gatherEvidence(run) {
  const { seen } = run;
  return {
    ...run,
    now: Date.now(),
    effectful: EFFECTFUL,
    compensating: COMPENSATING,
    abandoned: seen.all('abandoned').map(({ id }) => id),
    signals: seen.all('signals').map(({ id }) => id),
    erased: seen.all('erased').map(({ personal }) => personal),
    captures: true,
    standing: seen.all('standing'),
    charges: await readCharges(run),
  };
}

export async function printFacts({ db, seen }, more) {
  const tally = (values) =>
    Object.fromEntries([...groupBy(values, String)].map(([value, all]) => [value, all.length]));
  const facts = {
    ...more,
    actions: tally(await db('rdux_actions').pluck('status')),
    processes: tally(await db('rdux_processes').pluck('status')),
    'errors that clients got': tally(seen.all('errors').map(({ code }) => code)),
  };
  for (const [label, value] of Object.entries(facts))
    console.log(`  ${label}: ${JSON.stringify(value)}`);
}

/** A run's timing never comes again, so this is all there will be to find the cause in. */
export async function keepEvidence({ db, seen, calls, output }) {
  const folder = mkdtempSync(join(tmpdir(), 'rdux-chaos-failure-'));
  const keep = (name, rows) =>
    writeFileSync(join(folder, `${name}.jsonl`), rows.map((row) => JSON.stringify(row)).join('\n'));
  for (const table of EVIDENCE_TABLES) keep(table, await db(table));
  keep('gateway', calls);
  keep('answers', seen.all('answers'));
  writeFileSync(join(folder, 'output.log'), output.join(''));
  return folder;
}
