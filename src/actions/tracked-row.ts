import { types } from 'node:util';
import { canonicalJson } from '../sanitize/digest';
import { setOwn } from '../sanitize/json-copy';
import { sanitize, type SanitizeOptions } from '../sanitize/sanitize';
import { dayOf } from '../sql/times';
import { isStartOfLocalDay, meanTheSame } from '../tables/likeness';
import { isObject } from '../validation';

type Columns = Record<string, unknown>;

interface Snapshot {
  /** As it is compared: binary values by their digest. */
  whole: Columns;
  /** As it may be shown. */
  filtered: Columns;
  /** The columns that look like a `date` or an array of them, as their days. */
  days: Map<string, string | string[]>;
}

/** One row before and after an action. */
export class TrackedRow {
  private readonly before: Snapshot;
  private after: Snapshot;
  private isDayColumn = new Map<string, boolean>();

  constructor(
    private readonly sanitizing: SanitizeOptions,
    before: unknown,
  ) {
    this.before = this.after = this.snapshot(before);
  }

  /** Only the database can tell a `date` from a timestamp at midnight. */
  get mayHoldDays(): boolean {
    return this.before.days.size + this.after.days.size > 0;
  }

  get columns(): string[] {
    return Object.keys({ ...this.before.filtered, ...this.after.filtered });
  }

  becomes(after: unknown): void {
    this.after = this.snapshot(after);
  }

  learn(isDayColumn: Map<string, boolean>): void {
    this.isDayColumn = isDayColumn;
  }

  changes(): Columns {
    const changed = this.columns.flatMap((name) => {
      const [before, after] = [this.cell(this.before, name), this.cell(this.after, name)];
      const isSame =
        meanTheSame(before.value, after.value) ||
        meanTheSame(before.day ?? before.value, after.day ?? after.value);
      return isSame ? [] : [[name, [before.shown, after.shown]] as const];
    });
    return Object.fromEntries(changed);
  }

  private cell(
    { whole, filtered, days }: Snapshot,
    name: string,
  ): { value: unknown; day: unknown; shown: unknown } {
    const [value, shown] = [own(whole, name), own(filtered, name)];
    // Of a column that no table has, such as an alias, the day is what UTC would get wrong.
    const isDay = this.isDayColumn.get(name) ?? (types.isDate(value) && +value % 86_400_000 !== 0);
    const day = isDay ? days.get(name) : undefined;
    const isHidden = day !== undefined && JSON.stringify(shown) !== JSON.stringify(value);
    return { value, day, shown: isHidden ? shown : (day ?? shown) };
  }

  private snapshot(row: unknown): Snapshot {
    const copy: unknown = JSON.parse(canonicalJson(row));
    const { value: filtered } = sanitize(row, this.sanitizing);
    const days: Snapshot['days'] = new Map();
    if (!isObject(copy) || !isObject(filtered)) return { whole: {}, filtered: {}, days };
    for (const [name, value] of typedColumns(row as Columns, copy)) {
      if (typeof value === 'bigint') setOwn(copy, name, value);
      if (types.isDate(value) && !Number.isNaN(+value)) setOwn(copy, name, new Date(value));
      if (isStartOfLocalDay(value)) days.set(name, dayOf(value));
      else if (Array.isArray(value) && value.length > 0 && value.every(isStartOfLocalDay))
        days.set(name, value.map(dayOf));
    }
    return { whole: copy, filtered, days };
  }
}

/** The values as they were before they became JSON. A model may have them behind getters. */
function typedColumns(row: Columns, copy: Columns): [string, unknown][] {
  return Object.keys(copy)
    .filter((name) => copy[name] !== '[Unreadable]')
    .map((name) => [name, row[name]]);
}

function own(columns: Columns, name: string): unknown {
  return Object.hasOwn(columns, name) ? columns[name] : null;
}
