// A row as it was: at a time, or after one of its changes.
import type { Core } from '../../actions/core';
import { RduxError } from '../../errors';
import { showerOf } from '../shown';
import type { StoredChange } from '../stored';
import { filtersFor } from './filters';
import { findRow, type RowRef } from './keys';
import { namesValues } from './neighbours';
import {
  applied,
  begins,
  changesOf,
  ends,
  isWatched,
  rewound,
  wasErased,
  type State,
} from './replay';
import { captureOf, type KnownTable } from './table';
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
  if (!next && !(await isWatched(row)) && !(capture.endedAt && time < capture.endedAt))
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
  return state && shown(core, table, state);
}

/** The whole row as a change left it. Undefined where that can't be known. */
export async function stateAtChange(
  core: Core,
  row: RowRef,
  change: StoredChange,
): Promise<Shown | undefined> {
  let state: State | undefined;
  if (change.type !== 'update')
    state = change.afterRow && applied(null, { ...change, type: 'insert' });
  else if (isUnbrokenSince(row, change)) state = await stateAfter(core, row, change, false);
  return state && shown(core, row.table, state);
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
  if (isEnough && !(isCurrent && (await isWatched(row)))) return replayed;

  const state = await rewound(core, row, last?.id ?? 0);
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

/** No later change is missing. */
function isUnbrokenSince({ table: { capture } }: RowRef, { createdAt }: StoredChange): boolean {
  const { capturedAt, prunedUntil } = capture ?? {};
  return !(capturedAt && createdAt < capturedAt) && !(prunedUntil && createdAt <= prunedUntil);
}

async function shown(core: Core, table: KnownTable, state: NonNullable<State>): Promise<Shown> {
  const sources = [...state.values()].flatMap(({ from }) => from ?? []);
  const filter = (await filtersFor(core, sources))(sources);
  const row = Object.fromEntries([...state].map(([name, { value }]) => [name, value]));
  const isUnnamed = [...state].some(([name, cell]) => wasErased(cell) && namesValues(core, name));
  return showerOf(core, table)(row, { filter, isUnnamed });
}
