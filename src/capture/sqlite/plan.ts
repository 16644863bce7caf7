// Which triggers a table should have now, and how those that it has fall short.
import { sqlite } from '../../sql/sqlite';
import type { Column } from '../../tables/columns';
import { layoutOf, type Layout } from '../layouts';
import { readRegistry, type Registration } from '../setup/registry';
import { treatmentOf, type Treatment } from '../setup/secret-columns';
import type { Rows, Settings, TableState } from '../types';
import { isOurs, type Listed, type Trigger } from './catalog';
import { readRoll, recordersFor, runsBefore, witnessesFor } from './recorders';
import { shapeOf, type Shape } from './shape';
import { readMemories, type Memory } from './state';
import { folded } from './tokens';

export interface Plan extends Pick<TableState, 'coverage' | 'settings' | 'stale'> {
  table: Listed;
  triggers: Trigger[];
  /** Set where the triggers record its changes. */
  memory?: Memory;
  layout?: Layout;
}

type Past = Pick<Memory, 'known' | 'named'>;

export interface Records {
  registry: Map<string, Registration>;
  memories: Map<string, Memory>;
}

export async function readRecords(executor: Rows): Promise<Records> {
  const isMigrated = (await executor.rows(sqlite.tableExists('rdux_captures'))).length > 0;
  if (!isMigrated) return { registry: new Map(), memories: new Map() };
  return { registry: await readRegistry(executor), memories: await readMemories(executor) };
}

export async function planFor(executor: Rows, table: Listed, records: Records): Promise<Plan> {
  const { registry, memories } = records;
  const roll = readRoll(table.triggers);
  const inAnyCase = [...registry.keys()].find((name) => folded(name) === folded(table.name));
  // A renamed table takes its triggers along.
  const origin =
    roll && registry.get(roll.table)?.state === 'captured'
      ? roll.table
      : registry.has(table.name)
        ? table.name
        : (inAnyCase ?? table.name);
  const registration = registry.get(origin);
  if (registration?.state === 'left out')
    return { table, coverage: 'left out', triggers: witnessesFor(table.name, table.feeds) };
  if (registration?.state !== 'captured')
    return { table, coverage: 'uncovered', triggers: witnesses(table) };

  const shape = await shapeOf(executor, table);
  const memory = memories.get(origin);
  const { settings, ...past } = followed(shape, registration.settings, memory, roll?.columns);
  const plan = capturing(table, shape, settings, past);
  return { ...plan, stale: plan.stale ?? staleness(plan, memory, origin) };
}

export function capturing(
  table: Listed,
  shape: Shape,
  settings: Settings,
  { known, named }: Past,
): Plan {
  const columns = shape.columns.map(({ name }) => name);
  // A secret may have been renamed unseen, and then any column that is new could be it.
  const lostSecret = [...settings.hide, ...settings.keep].some((name) => !columns.includes(name));
  const treatment = (column: Column): Treatment => {
    const usual = treatmentOf(column, settings);
    return usual === 'plain' && lostSecret && !known.includes(column.name) ? 'hide' : usual;
  };
  const plan = { table, coverage: 'captured', settings } as const;
  if (shape.key.length === 0 || shape.key.some((column) => treatment(column) === 'hide')) {
    const reason =
      shape.key.length === 0 ? 'it has no primary key' : 'its primary key has a hidden column';
    return { ...plan, triggers: witnesses(table), stale: { reason, misses: true } };
  }
  const secret = shape.columns.filter((one) => treatment(one) !== 'plain').map(({ name }) => name);
  return {
    ...plan,
    triggers: [
      ...recordersFor({ ...shape, ...settings, treatment }),
      ...witnessesFor(table.name, table.feeds),
    ],
    layout: layoutOf(shape.columns),
    memory: {
      columns,
      secret,
      known,
      named: [...new Set([...named, ...settings.hide, ...settings.keep])],
    },
  };
}

/** Whether the table has just these triggers, with ours the nearest to the write on both sides. */
export function isInOrder({ table, triggers }: Plan): boolean {
  const ours = table.triggers.filter(isOurs);
  return (
    ours.length === triggers.length &&
    triggers.every(({ sql }) => ours.some((one) => one.sql === sql)) &&
    isNearest(table.triggers.filter(runsBefore)) &&
    isNearest(table.triggers.filter((one) => !runsBefore(one)).reverse())
  );
}

function isNearest(triggers: Trigger[]): boolean {
  return triggers.slice(0, triggers.filter(isOurs).length).every(isOurs);
}

function witnesses({ name, virtual, feeds }: Listed): Trigger[] {
  return virtual ? [] : witnessesFor(name, [name, ...feeds]);
}

/** The settings with the columns' present names. A secret stays one under any name, and so does its old name. */
function followed(
  { columns }: Shape,
  settings: Settings,
  memory: Memory | undefined,
  renamed: string[] | undefined,
): Past & { settings: Settings } {
  const present = columns.map(({ name }) => name);
  if (!memory) return { settings, known: [], named: [] };
  const follow = (names: readonly string[]): string[] =>
    names.map((name) => {
      const now = renamed?.[memory.columns.indexOf(name)] ?? name;
      return present.find((one) => folded(one) === folded(now)) ?? now;
    });
  const [hide, secret, before] = [
    follow(settings.hide),
    follow(memory.secret),
    follow(memory.columns),
  ];
  const keep = follow(settings.keep).filter((name) => !hide.includes(name));
  // A rebuild leaves no trace of a rename. But columns are added at the end, so a secret's name
  // that is further back than it was may be another column's by now.
  const isLost = (name: string): boolean =>
    !present.includes(name) || present.indexOf(name) > before.indexOf(name);
  const suspect = !renamed && secret.some(isLost);
  const exposed = columns
    .filter((column) => treatmentOf(column, { ...settings, hide, keep }) === 'plain')
    .map(({ name }) => name)
    .filter(
      (name) =>
        secret.includes(name) || memory.named.includes(name) || (suspect && !before.includes(name)),
    );
  return {
    settings: { ...settings, hide: [...hide, ...exposed], keep, ignore: follow(settings.ignore) },
    known: follow(memory.known),
    named: memory.named,
  };
}

function staleness(plan: Plan, memory: Memory | undefined, origin: string): Plan['stale'] {
  const { table, triggers } = plan;
  if (isInOrder(plan)) return undefined;
  const records = ({ name }: Trigger): boolean => name.startsWith('rdux_capture_');
  const ours = table.triggers.filter(records);
  if (ours.length < triggers.filter(records).length)
    return { reason: 'its triggers were dropped, as when the table is rebuilt', misses: true };
  const covered = readRoll(ours)?.columns ?? [];
  const added = plan.memory?.columns.find((name) => !covered.includes(name));
  if (added !== undefined) return { reason: `its column '${added}' is new`, misses: true };
  if (origin !== table.name) return { reason: `it was renamed from '${origin}'`, misses: false };
  const same = String(memory?.columns) === String(plan.memory?.columns);
  const changed = same ? 'unique indexes or triggers' : 'columns';
  return { reason: `its ${changed} have changed`, misses: false };
}
