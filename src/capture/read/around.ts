// For pages that reach a row by the id of one of its changes, since its key may be secret.
import type { Core } from '../../actions/core';
import { parsePaging, type Page, type PageFilter } from '../../history/reader';
import { sql } from '../../sql/sql';
import { changesTable } from '../stored';
import { storedRow, withKey } from './keys';
import { present, type Change } from './present';
import { changesOf, storedChange } from './replay';
import { stateAtChange } from './states';
import { knownTable } from './table';
import { actionPath, idIs, ONCE, walkByIds } from './walks';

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
  const row = storedRow(
    core,
    await withKey(core, await knownTable(core, stored.tableName)),
    stored.rowKey,
  );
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
  return {
    change,
    erased: stored.erased === true,
    previous: await neighbour(true),
    next: await neighbour(false),
    state: stored.type === 'delete' ? change.before : await stateAtChange(core, row, stored),
  };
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
