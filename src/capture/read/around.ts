// For pages that reach a row by the id of one of its changes, since its key may be secret.
import type { Core } from '../../actions/core';
import { parsePaging, type Page, type PageFilter } from '../../history/reader';
import { sql } from '../../sql/sql';
import { changesTable, type StoredChange } from '../stored';
import { rowOf } from './keys';
import { present, type Change } from './present';
import { changesOf, storedChange } from './replay';
import { statesOf } from './states';
import { actionPath, idIs, ONCE, rowPath, walkByIds } from './walks';

type Shown = Record<string, unknown> | null;
type PageOnly = Omit<PageFilter, 'since' | 'until'>;

export interface Surroundings {
  change: Change;
  erased: boolean;
  /** Of the same row, also where it had another key. */
  previous: Change | null;
  next: Change | null;
  /** The row after the change, or before a delete. Undefined where it can't be known. */
  state: Shown | undefined;
}

export async function aroundChange(core: Core, id: string): Promise<Surroundings | null> {
  const stored = (await core.schema.knowsChanges()) ? await storedChange(core, id) : null;
  if (!stored) return null;
  const row = await rowOf(core, stored);
  const neighbour = async (newestFirst: boolean): Promise<Change | null> => {
    const crosses = stored.type === (newestFirst ? 'move_in' : 'move_out');
    const there = { ...row, rowKey: (crosses && stored.otherKey) || row.rowKey };
    const beyond = idIs(newestFirst ? '<' : '>', stored.id);
    const found = await changesOf(core, there, [beyond], { newestFirst, size: 2 });
    // The first under the other key is the other half of this move.
    const one = found.slice(crosses ? 1 : 0).slice(0, 1);
    return (await present(core, one, row.table))[0] ?? null;
  };
  const change = (await present(core, [stored], row.table))[0] as Change;
  const arrived: StoredChange =
    stored.type === 'move_out' ? { ...stored, type: 'move_in' } : stored;
  return {
    change,
    erased: stored.erased === true,
    previous: await neighbour(true),
    next: await neighbour(false),
    state:
      stored.type === 'delete'
        ? change.before
        : (await statesOf(core, row, [arrived])).get(change.id),
  };
}

/** A page of the history of that change's row, and the row after each. Null where the id is unknown. */
export async function historyWith(
  core: Core,
  id: string,
  filter: PageOnly = {},
): Promise<(Page<Change> & { states: Map<string, Shown> }) | null> {
  const { database, schema } = core;
  const paging = parsePaging(filter, []);
  const stored = (await schema.knowsChanges()) ? await storedChange(core, id) : null;
  if (!stored) return null;
  const row = await rowOf(core, stored);
  const path = rowPath(database.dialect, stored.tableName, stored.rowKey);
  const { rows, cursor } = await walkByIds(database, [path], [], paging);
  const changes = rows.map(changesTable.parse);
  const states = await statesOf(core, row, paging.newestFirst ? changes.toReversed() : changes);
  return { items: await present(core, changes, row.table), cursor, states };
}

/** Those of an action and of all its descendants. */
export async function familyChanges(
  core: Core,
  actionId: string,
  filter: PageOnly = {},
): Promise<Page<Change>> {
  const { database, schema } = core;
  const paging = parsePaging(filter, []);
  if (!(await schema.knowsChanges())) return { items: [], cursor: null };
  const family = await database.rows(sql`with recursive family (id) as (
      select id from rdux_actions where id = ${actionId}
      union select child.id from family join rdux_actions as child on child.parent_id = family.id
    ) select id from family`);
  const paths = family.map(({ id }) => actionPath(database.dialect, id as string));
  const { rows, cursor } = await walkByIds(database, paths, [ONCE], paging);
  return { items: await present(core, rows.map(changesTable.parse)), cursor };
}
