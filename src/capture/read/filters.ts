// An action's filter holds for what it changes, and for its children and its reverts.
import type { Core } from '../../actions/core';
import { actionsTable } from '../../actions/table';
import { selectByIds } from '../../history/places';
import type { Filter, FilterRule } from '../../sanitize/filter';
import { keysMarkedIn } from '../../sanitize/markers';
import { raw } from '../../sql/sql';
import type { StoredChange } from '../stored';

interface Author {
  above: (string | null)[];
  rules: (readonly FilterRule[] | undefined)[];
}

const COLUMNS = raw(
  'id, name, parent_id, origin_id, case when payload_sanitized then payload end as payload',
);

export async function filtersFor(
  core: Core,
  changes: StoredChange[],
): Promise<(some: StoredChange[]) => Filter> {
  const authors = new Map<string | null, Author>();
  let ids = changes.map(({ actionId }) => actionId);
  while ((ids = ids.filter((id) => id && !authors.has(id))).length > 0) {
    const rows = await selectByIds(core.database, COLUMNS, ids);
    ids = [];
    for (const row of rows.values()) {
      const action = actionsTable.parse(row);
      const { id, name, parentId, originId } = action;
      // The payload tells of filters that are not known here, as on the command line.
      const marked = keysMarkedIn(action.payload);
      const rules = [core.actions.find(name)?.filter, marked.length > 0 ? marked : undefined];
      authors.set(id, { above: [parentId, originId], rules });
      ids.push(parentId, originId);
    }
  }
  return (some) => {
    let { filter } = core;
    const lineage = new Set(some.map(({ actionId }) => actionId));
    for (const id of lineage) {
      const { above = [], rules = [] } = authors.get(id) ?? {};
      for (const own of rules) filter = filter.with(own);
      for (const other of above) lineage.add(other);
    }
    return filter;
  };
}
