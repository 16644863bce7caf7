// A row as it was: at a time, or after each of its changes.
import type { Core } from '../../actions/core';
import { RduxError } from '../../errors';
import type { Filter } from '../../sanitize/filter';
import { showerOf, type ShowIn } from '../shown';
import type { StoredChange } from '../stored';
import { findRow, type RowRef } from './keys';
import { filtersFor } from './present';
import { applied, begins, changesOf, ends, rewound, wasErased, type State } from './replay';
import { captureOf, knownTable, type KnownTable } from './table';
import { idIs, timeIs } from './walks';

type Shown = Record<string, unknown> | null;

// A row with more changes than this behind it is worked out from the later ones alone.
const LOOK_BACK = 200;

const LAST = { newestFirst: true, size: 1 };
const FIRST = { newestFirst: false, size: 1 };

export async function rowAt(
  core: Core,
  table: KnownTable,
  key: unknown,
  time: Date,
  now: number,
): Promise<Shown> {
  const { name, capture } = table;
  const missing = (reason: string): RduxError =>
    new RduxError(
      'HISTORY_MISSING',
      `What this row of '${name}' was at ${time.toISOString()} can't be known: ${reason}.`,
    );
  if (!capture || (capture.state === 'left out' && !capture.endedAt))
    throw missing('the table is not captured');
  const row = await findRow(core, table, key);
  if (!row) return null;

  // A change's `createdAt` has lost its microseconds, and must still count as made by then.
  const [last] = await changesOf(core, row, [timeIs('<', new Date(+time + 1))], LAST);
  const [next] = await changesOf(core, row, [idIs('>', last?.id ?? 0)], FIRST);
  if (!next && !isWatched(row) && !(capture.endedAt && time < capture.endedAt))
    throw missing('the table has been dropped, or its capture has stopped');
  const state = await stateAfter(core, row, last, !next && +time >= now);

  // Looked at last, since `prune` may have run meanwhile.
  const { prunedUntil } = (await captureOf(core, name)) ?? capture;
  if (prunedUntil && time <= prunedUntil)
    throw missing(`changes up to ${prunedUntil.toISOString()} have been pruned`);
  const { capturedAt } = capture;
  if (capturedAt && time < capturedAt && (state !== null || last))
    throw missing(`its capture began at ${capturedAt.toISOString()}`);
  if (state === undefined) throw missing('some of its changes were not captured');
  if (state && [...state.values()].some(wasErased))
    throw new RduxError('ERASED', `What this row of '${name}' held at that time has been erased.`);
  const filterOf = await filtersFor(core, sourcesOf(state));
  return shown(showerOf(core, table), state, filterOf(sourcesOf(state)));
}

/** For one page of a row's history. A change after which the state can't be known has no entry. */
export async function statesAfter(
  core: Core,
  tableName: string,
  key: unknown,
  changeIds: readonly string[],
): Promise<Map<string, Shown>> {
  const table = await knownTable(core, tableName);
  const row = changeIds.length > 0 ? await findRow(core, table, key) : undefined;
  if (!row) return new Map();
  const ids = changeIds.map(Number);
  const range = [idIs('>=', Math.min(...ids)), idIs('<=', Math.max(...ids))];
  const changes = await changesOf(core, row, range, { newestFirst: false, size: ids.length });
  return statesOf(core, row, changes);
}

/** `changes` follow one another in the row's history, oldest first. */
export async function statesOf(
  core: Core,
  row: RowRef,
  changes: StoredChange[],
): Promise<Map<string, Shown>> {
  const states = new Map<string, State>();
  let state: State | undefined;
  for (const change of changes) {
    if (begins(change) || ends(change)) state = applied(null, change);
    else if (!isUnbrokenSince(row, change)) state = undefined;
    else state = state ? applied(state, change) : await stateAfter(core, row, change, false);
    if (state !== undefined) states.set(String(change.id), state);
    if (!isUnbrokenSince(row, change)) state = undefined;
  }
  const show = showerOf(core, row.table);
  const filterOf = await filtersFor(core, [...new Set([...states.values()].flatMap(sourcesOf))]);
  return new Map([...states].map(([id, one]) => [id, shown(show, one, filterOf(sourcesOf(one)))]));
}

/** Replaying from the insert comes first, since it has the columns that the row had then. */
async function stateAfter(
  core: Core,
  row: RowRef,
  last: StoredChange | undefined,
  isCurrent: boolean,
): Promise<State | undefined> {
  const lookBack = { newestFirst: true, size: LOOK_BACK };
  const earlier = last ? await changesOf(core, row, [idIs('<=', last.id)], lookBack) : [];
  const start = earlier.findIndex((change) => begins(change) || ends(change));
  const isWhole = start !== -1 && isUnbrokenSince(row, earlier[start] as StoredChange);
  const replayed = earlier
    .slice(0, start === -1 ? undefined : start + 1)
    .reduceRight(applied, null);
  const isEnough = isWhole && ![...(replayed?.values() ?? [])].some(wasErased);
  if (isEnough && !(isCurrent && isWatched(row))) return replayed;

  const state = await rewound(core, row, last?.id ?? 0, isWatched(row));
  if (state === undefined) return isWhole ? replayed : undefined;
  if (!state || isCurrent) return state && withSources(state, replayed);
  // What is left when the later changes are undone may be erased, or a later value of an ignored column.
  const ignored = row.table.capture?.options.ignore ?? [];
  for (const [name, cell] of replayed ?? []) {
    const other = state.get(name);
    const isBetter = isWhole || (ignored.includes(name) && other);
    if (isBetter && (!other || !wasErased(cell))) state.set(name, cell);
  }
  return withSources(state, replayed);
}

/** A value that is still in the table stays under the filter of the action that wrote it. */
function withSources(state: NonNullable<State>, replayed: State): State {
  for (const [name, cell] of state) cell.from ??= replayed?.get(name)?.from;
  return state;
}

/** Whatever happens to it now is recorded. */
function isWatched({ table: { state } }: RowRef): boolean {
  return state?.coverage === 'captured' && !state.stale?.misses;
}

/** No later change is missing. */
function isUnbrokenSince({ table: { capture } }: RowRef, { createdAt }: StoredChange): boolean {
  const { capturedAt, prunedUntil } = capture ?? {};
  return !(capturedAt && createdAt < capturedAt) && !(prunedUntil && createdAt <= prunedUntil);
}

function sourcesOf(state: State | undefined): StoredChange[] {
  return [...(state?.values() ?? [])].flatMap(({ from }) => from ?? []);
}

function shown(show: ShowIn, state: State, filter: Filter): Shown {
  if (!state) return null;
  const row = Object.fromEntries([...state].map(([name, { value }]) => [name, value]));
  return show(row, { filter });
}
