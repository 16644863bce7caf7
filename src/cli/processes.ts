import type { Command } from 'commander';
import type { TypedFilter } from '../history/typed-filter';
import { findWithStanding, type ProcessWithStanding } from '../processes/standing';
import type { ProcessFilter } from '../processes/table';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { withRecordsOut } from './app-module';
import { filterFrom, PROCESS_FLAGS, withFilters } from './filter-flags';
import { processLine } from './format';
import { write } from './terminal';

export function addProcesses(program: Command): void {
  withFilters(program.command('processes'), PROCESS_FLAGS)
    .description('list the latest processes (20 by default) and what they wait for, oldest first')
    .option('--json', 'one JSON record a line')
    .action((flags: TypedFilter) => withRecordsOut(flags, (runtime) => list(runtime, flags)));
}

async function list(runtime: Runtime, flags: TypedFilter): Promise<void> {
  const { limit = 20, ...filter } = filterFrom(flags) as ProcessFilter;
  const latest: ProcessWithStanding[] = [];
  let cursor: string | null = null;
  do {
    const asked: ProcessFilter = { ...filter, cursor, limit: limit - latest.length };
    const page = await findWithStanding(engineOf(runtime).core, asked);
    latest.push(...page.items);
    cursor = page.cursor;
  } while (cursor !== null && latest.length < limit);

  for (const one of latest.reverse())
    await write(`${flags.json ? JSON.stringify(one.record) : processLine(one)}\n`);
  if (latest.length === 0) console.error('No processes match.');
  else if (cursor !== null) console.error('Older ones match too. Raise --limit to see them.');
}
