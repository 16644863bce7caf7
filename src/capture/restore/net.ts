// What some changes come to for one row. Each counts for the value that it took away and against the
// one that it left, so the steps between cancel out, in whatever order triggers recorded them.
import {
  HIDDEN,
  HIDDEN_ANEW,
  isHidden,
  textIn,
  type StoredChange,
  type StoredRow,
} from '../stored';

/** As the codec's text. */
export type Value = string | null | typeof HIDDEN;

/** A side is undefined where there was no row, or no such column. */
export interface Difference {
  before: Value | undefined;
  after: Value | undefined;
  /** Someone else changed it between two of these changes. */
  isTangled?: boolean;
}

interface Tally {
  first: Value | undefined;
  last: Value | undefined;
  counts: Map<Value, number>;
  /** A value that it had on the way. */
  passed?: Value;
  /** A hidden value was replaced or deleted, and not only moved. */
  lostSecret?: boolean;
}

export class Net {
  /** 1 where the row was there only before, and -1 where only after. */
  presence = 0;
  hasMoved = false;
  private readonly tallies = new Map<string, Tally>();

  constructor(private readonly toCodecText: (stored: string) => string) {}

  add({ type, beforeRow, afterRow }: StoredChange, only?: ReadonlySet<string>): void {
    const before = type === 'move_in' ? null : beforeRow;
    const after = type === 'move_out' ? null : afterRow;
    const isMove = type === 'move_in' || type === 'move_out';
    this.hasMoved ||= isMove;
    this.presence += Number(before !== null) - Number(after !== null);
    for (const column of Object.keys(before ?? after ?? {})) {
      if (only && !only.has(column)) continue;
      const [from, to] = [this.valueIn(before, column), this.valueIn(after, column)];
      const tally: Tally = this.tallies.get(column) ?? { first: from, last: to, counts: new Map() };
      this.tallies.set(column, tally);
      tally.last = to;
      count(tally, from, 1);
      count(tally, to, -1);
      const next = afterRow?.[column];
      if (from === HIDDEN && (!isMove || next === HIDDEN_ANEW || next === null))
        tally.lostSecret = true;
    }
  }

  get columns(): string[] {
    return [...this.tallies.keys()];
  }

  /** Undefined where the column ends as it began. */
  differenceIn(column: string): Difference | undefined {
    const tally = this.tallies.get(column);
    if (!tally) return undefined;
    const { counts } = tally;
    if (counts.size === 0)
      return this.lostSecretIn(column) ? { before: HIDDEN, after: HIDDEN } : undefined;
    const difference: Difference = { before: undefined, after: undefined };
    for (const [value, times] of counts) {
      const side = times > 0 ? 'before' : 'after';
      if (difference[side] !== undefined || Math.abs(times) > 1) difference.isTangled = true;
      difference[side] = value;
    }
    return difference;
  }

  /** For an ignored column, some of whose steps were not recorded. */
  endsOf(column: string): Difference {
    const tally = this.tallies.get(column);
    return { before: tally?.first, after: tally?.last };
  }

  passedIn(column: string): Value | undefined {
    return this.tallies.get(column)?.passed;
  }

  /** Hidden values all look alike, so the counts can't tell this. */
  lostSecretIn(column: string): boolean {
    const tally = this.tallies.get(column);
    return tally?.lostSecret === true && (tally.first === HIDDEN || this.hasMoved);
  }

  private valueIn(row: StoredRow | null, column: string): Value | undefined {
    const stored = row && Object.hasOwn(row, column) ? row[column] : undefined;
    if (stored === undefined) return undefined;
    if (isHidden(stored)) return HIDDEN;
    const text = textIn(stored);
    return text === null ? null : this.toCodecText(text);
  }
}

function count(tally: Tally, value: Value | undefined, times: number): void {
  if (value === undefined) return;
  const sum = (tally.counts.get(value) ?? 0) + times;
  if (sum !== 0) return void tally.counts.set(value, sum);
  tally.counts.delete(value);
  if (value !== tally.first) tally.passed = value;
}
