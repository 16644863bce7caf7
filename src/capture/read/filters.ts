// An action's filter holds for what it changes, and for its children and its reverts.
import type { Core } from '../../actions/core';
import { actionsTable } from '../../actions/table';
import { selectByIds } from '../../history/places';
import type { Filter, FilterRule } from '../../sanitize/filter';
import { keysMarkedIn } from '../../sanitize/markers';
import { chunks } from '../../sql/chunks';
import { oneOf, raw, sql } from '../../sql/sql';
import type { StoredChange } from '../stored';

type Rules = (readonly FilterRule[] | undefined)[];

interface Author {
  parentId: string | null;
  originId: string | null;
  rules: Rules;
}

const PAYLOAD = 'case when payload_sanitized then payload end';
const COLUMNS = raw(`id, name, parent_id, origin_id, ${PAYLOAD} as payload`);

export async function filtersFor(
  core: Core,
  changes: StoredChange[],
): Promise<(some: StoredChange[]) => Filter> {
  const authors = new Map<string, Author>();
  let ids = changes.map(({ actionId }) => actionId);
  while ((ids = ids.filter((id) => id && !authors.has(id))).length > 0) {
    const rows = await selectByIds(core.database, COLUMNS, ids);
    ids = [];
    for (const row of rows.values()) {
      const action = actionsTable.parse(row);
      const { id, name, parentId, originId } = action;
      const rules = rulesOf(core, [name], keysMarkedIn(action.payload));
      authors.set(id, { parentId, originId, rules });
      ids.push(parentId, originId);
    }
  }
  const below = await rulesBelow(
    core,
    [...authors.values()].flatMap(({ originId }) => originId ?? []),
  );
  // A pruned action may have been any of them.
  const ofAny = core.actions.all().map(({ filter }) => filter);

  return (some) => {
    let { filter } = core;
    const lineage = new Set(some.map(({ actionId }) => actionId));
    for (const id of lineage) {
      if (!id) continue;
      const { parentId = null, originId = null, rules = ofAny } = authors.get(id) ?? {};
      for (const own of [...rules, ...(below.get(originId) ?? [])]) filter = filter.with(own);
      lineage.add(parentId).add(originId);
    }
    return filter;
  };
}

/** The keys that payloads lost tell of filters that are not known here, as on the command line. */
function rulesOf(core: Core, names: string[], marked: string[]): Rules {
  const own = names.map((name) => core.actions.find(name)?.filter);
  return marked.length > 0 ? [...own, marked] : own;
}

/** For each of these actions, those of its descendants: a revert or a redo writes their values too. */
async function rulesBelow(core: Core, ids: string[]): Promise<Map<string | null, Rules>> {
  const found = new Map<string, { names: Set<string>; marked: Set<string> }>();
  for (const some of chunks(new Set(ids))) {
    const rows = await core.database.rows(sql`with recursive family (root, id) as (
        select parent_id, id from rdux_actions where ${oneOf('parent_id', some)} and parent_id is not null
        union select root, child.id from family join rdux_actions as child on child.parent_id = family.id
      ) select distinct root, name, cast(${raw(PAYLOAD)} as text) as payload
      from family join rdux_actions using (id)`);
    for (const { root, name, payload } of rows) {
      const its = found.get(root as string) ?? { names: new Set(), marked: new Set() };
      found.set(root as string, its);
      its.names.add(name as string);
      for (const key of keysMarkedIn(JSON.parse((payload as string | null) ?? 'null')))
        its.marked.add(key);
    }
  }
  return new Map(
    [...found].map(([id, { names, marked }]) => [id, rulesOf(core, [...names], [...marked])]),
  );
}
