import type { Command } from 'commander';
import type { ActionFilter } from '../history/actions';
import { parseFilter, type TypedFilter } from '../history/typed-filter';
import { moduleOption } from './app-module';

/** The reader's key, the flag, and its help. */
type FilterFlag = readonly [key: string, flag: string, help: string];

export const PROCESS_FLAGS: readonly FilterFlag[] = [
  ['name', 'name <name>', 'only those with this name'],
  ['status', 'status <status>', 'one status, or several with commas between'],
  ['actorId', 'actor <id>', 'who asked'],
  ['requestId', 'request <id>', 'in which request'],
  ['payload', 'payload <key=value>', 'a value in the payload, or a JSON object'],
  ['meta', 'meta <key=value>', 'a value in the meta, or a JSON object'],
  ['since', 'since <time>', '2026-03-01 (UTC), 2026-03-01T09:30+01:00, or an age such as 30d'],
  ['until', 'until <time>', 'before this time'],
  ['limit', 'limit <count>', 'at most this many'],
];

export const ACTION_FLAGS: readonly FilterFlag[] = [
  ...PROCESS_FLAGS,
  ['stream', 'stream <stream>', 'text or JSON'],
  ['resource', 'resource <type#id>', 'a tracked row, such as task#1'],
  ['parentId', 'parent <id>', 'the children of this action'],
  ['processId', 'process <id>', 'the steps of this process'],
  ['originId', 'origin <id>', 'the reverts and retries of this action'],
];

export function withFilters(command: Command, filters: readonly FilterFlag[]): Command {
  for (const [, flag, help] of filters) command.option(`--${flag}`, help);
  return command.addOption(moduleOption());
}

export function filterFrom(flags: TypedFilter): ActionFilter {
  return parseFilter(
    Object.fromEntries(ACTION_FLAGS.map(([key, flag]) => [key, flags[flag.replace(/ .*/, '')]])),
  );
}
