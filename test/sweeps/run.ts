// npx tsx test/sweeps/run.ts [--database postgres|sqlite] [--only TEXT] [--sample N] [--seed N] [--lanes N]
// `--only` takes any part of a case's name, such as 'a failed process: resume /' or ', cut '.
import { parseArgs } from 'node:util';
import { describeFailure, sweep } from './sweep';

/** Prints each failure and the counts, and resolves to whether all was well. */
export async function runSweeps({ databases = ['postgres', 'sqlite'], ...options } = {}) {
  let [tried, failed] = [0, 0];
  for (const database of databases) {
    const started = Date.now();
    const onFailure = (failure) => console.log(`  ${describeFailure(failure)}`);
    const { interleavings, cuts, missed, failures } = await sweep(database, {
      ...options,
      onFailure,
    });
    const seconds = Math.round((Date.now() - started) / 1000);
    console.log(
      `${database}: ${interleavings} interleavings and ${cuts} cuts in ${seconds} s, ${failures.length} failed (${missed} more points were not reached)`,
    );
    tried += interleavings + cuts;
    failed += failures.length;
  }
  if (failed > 0) console.log(`To rerun one: npx tsx test/sweeps/run.ts --only '<its name>'`);
  else if (tried === 0) console.log('FAILED no case was tried');
  return tried > 0 && failed === 0;
}

async function main() {
  const flags = ['database', 'only', 'sample', 'seed', 'lanes'];
  const { database, only, ...counts } = parseArgs({
    options: Object.fromEntries(flags.map((flag) => [flag, { type: 'string' }])),
  }).values;
  const numbers = Object.fromEntries(Object.entries(counts).map(([flag, n]) => [flag, Number(n)]));
  if (!(await runSweeps({ databases: database?.split(','), only, ...numbers })))
    process.exitCode = 1;
}

if (require.main === module) {
  main().catch((error) => {
    console.error(error);
    process.exit(1);
  });
}
