import { isDeepStrictEqual } from 'node:util';
import { Filter } from '../sanitize/filter';
import { sanitize, type SanitizeOptions } from '../sanitize/sanitize';
import { isObject } from '../validation';

type Columns = Record<string, unknown>;

/** A row as it is compared, and as it may be shown. */
interface Snapshot {
  whole: Columns;
  filtered: Columns;
}

/** One row before and after an action. */
export class TrackedRow {
  private readonly before: Snapshot;
  private after: Snapshot;

  constructor(
    private readonly sanitizing: SanitizeOptions,
    before: unknown,
  ) {
    this.before = this.after = this.snapshot(before);
  }

  becomes(after: unknown): this {
    this.after = this.snapshot(after);
    return this;
  }

  changes(): Columns {
    return changedColumns(this.before, this.after);
  }

  private snapshot(row: unknown): Snapshot {
    const copy = (options: SanitizeOptions): Columns => {
      const { value } = sanitize(row, options);
      return isObject(value) ? value : {};
    };
    return { whole: copy({ filter: Filter.none }), filtered: copy(this.sanitizing) };
  }
}

function changedColumns(before: Snapshot, after: Snapshot): Columns {
  const own = (columns: Columns, name: string): unknown =>
    Object.hasOwn(columns, name) ? columns[name] : null;
  const names = new Set([...Object.keys(before.whole), ...Object.keys(after.whole)]);
  return Object.fromEntries(
    [...names]
      .filter((name) => !isDeepStrictEqual(own(before.whole, name), own(after.whole, name)))
      .map((name) => [name, [own(before.filtered, name), own(after.filtered, name)]]),
  );
}
