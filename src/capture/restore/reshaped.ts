// Whether the values that a change took away still mean what they did, in the table as it is now.
import { bareType, findLayout, labelOf, layoutOf, type Layout } from '../layouts';
import type { StoredChange } from '../stored';
import type { Rows } from '../types';
import type { AppTable } from './app-table';

// Within one of these, a value is the same in either type, or does not fit.
const FAMILIES = [
  /^(small|big|tiny|medium)?int(eger)?(\[])?$/,
  /^(text|citext|varchar|character varying)(\[])?$/,
  /^jsonb?(\[])?$/,
];

/** By column, why it can't be trusted with an old value. */
type Doubts = Map<string, string>;

export class Reshaping {
  private readonly byLabel: Map<string, Doubts | undefined>;

  constructor(
    private readonly executor: Rows,
    private readonly table: AppTable,
  ) {
    this.byLabel = new Map([[labelOf(layoutOf(table.columns)), new Map()]]);
  }

  /** The reason to refuse, if there is one. */
  async doubtOf({ type, beforeRow, layout: label }: StoredChange): Promise<string | undefined> {
    const { table, byLabel } = this;
    if (beforeRow === null) return undefined;
    if (!byLabel.has(label)) {
      const layout = await findLayout(this.executor, label);
      byLabel.set(label, layout && doubtsSince(layout, table));
    }
    const doubts = byLabel.get(label);
    if (!doubts)
      return `'${table.name}' has been altered since, and rdux_layouts has lost what it was like`;
    for (const [column, doubt] of doubts) {
      if (Object.hasOwn(beforeRow, column) && (type === 'delete' || !table.ignores(column)))
        return doubt;
    }
    return undefined;
  }
}

/** A column that is gone is left out here, and refused where it is needed. */
function doubtsSince(layout: Layout, table: AppTable): Doubts {
  const isStored = (name: string): boolean => !table.has(name) || !table.column(name).generated;
  const before = layout.filter(([name]) => isStored(name));
  const present = table.columns.map(({ name }) => name).filter(isStored);
  const places = before.map(([name]) => present.indexOf(name));
  const doubts: Doubts = new Map();
  for (const [was, [name, type]] of before.entries()) {
    const place = places[was] as number;
    if (place < 0) continue;
    const [from, to] = [bareType(type), bareType(table.column(name).type)];
    // New columns come last, so one can only move forward, and never past another.
    if (place > was || places.slice(0, was).some((earlier) => earlier > place)) {
      doubts.set(
        name,
        `'${name}' has another place in '${table.name}' now, and so may be another column`,
      );
    } else if (from !== to && !FAMILIES.some((family) => family.test(from) && family.test(to))) {
      doubts.set(
        name,
        `the type of '${name}' in '${table.name}' has changed from ${from} to ${to}, so its old value may mean something else now`,
      );
    }
  }
  return doubts;
}
