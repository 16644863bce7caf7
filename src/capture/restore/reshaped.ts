// Whether the values that a change took away still mean what they did, in the table as it is now.
import { bareType, findLayout, labelOf, layoutOf, type Layout } from '../layouts';
import type { StoredChange, StoredRow } from '../stored';
import type { Rows } from '../types';
import type { AppTable } from './app-table';

// Within one of these, a value is the same in either type, or does not fit.
const FAMILIES = [
  /^(small|big|tiny|medium)?int(eger)?(?=(\[])?$)/,
  /^(text|citext|varchar|character varying)(?=(\[])?$)/,
  /^jsonb?(?=(\[])?$)/,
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

  /** The change without the ignored values that can't be trusted, or else the reason to refuse it. */
  async vet(change: StoredChange): Promise<StoredChange | string> {
    const { table, byLabel } = this;
    const { type, beforeRow, afterRow, layout: label } = change;
    if (beforeRow === null) return change;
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
    if (type !== 'update' || doubts.size === 0) return change;
    const trusted = (row: StoredRow | null): StoredRow =>
      Object.fromEntries(Object.entries(row ?? {}).filter(([column]) => !doubts.has(column)));
    return { ...change, beforeRow: trusted(beforeRow), afterRow: trusted(afterRow) };
  }
}

function areAlike(one: string, other: string): boolean {
  return FAMILIES.some((family) => one.replace(family, '*') === other.replace(family, '*'));
}

/** A column that is gone is left out here, and refused where it is needed. */
function doubtsSince(layout: Layout, table: AppTable): Doubts {
  const isStored = (name: string): boolean => !table.has(name) || !table.column(name).generated;
  const before = layout.filter(([name]) => isStored(name));
  const present = table.columns.map(({ name }) => name).filter(isStored);
  const places = before.map(([name]) => present.indexOf(name));
  const doubts: Doubts = new Map();
  for (const [was, [name, type, number]] of before.entries()) {
    const place = places[was] as number;
    if (place < 0) continue;
    const [from, to] = [bareType(type), bareType(table.column(name).type)];
    // New columns come last, so one that is behind its old place or its old followers may be new.
    const fellBack = place > was || places.slice(was).some((later) => later >= 0 && later < place);
    const mayHaveSwapped = before
      .slice(0, was)
      .some(([, other], at) => (places[at] as number) > place && areAlike(bareType(other), to));
    const isNewer = (table.column(name).number ?? 0) > number;
    if (fellBack || isNewer || mayHaveSwapped) {
      doubts.set(
        name,
        `'${name}' has another place in '${table.name}' now, and so may be another column`,
      );
    } else if (!areAlike(from, to)) {
      doubts.set(
        name,
        `the type of '${name}' in '${table.name}' has changed from ${from} to ${to}, so its old value may mean something else now`,
      );
    }
  }
  return doubts;
}
