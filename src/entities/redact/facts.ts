// The values of its row that an event keeps beside its data.
import { isDeepStrictEqual } from 'node:util';
import { cellOf, NULL, type Cell, type Cells } from '../../tables/values';
import type { EntityTable, Field } from '../entity-table';
import type { RowFacts } from '../events-table';
import { copyOf } from '../typed-json';
import { haveOneValue, isNamed, noColumn, redactCell } from './cells';
import type { Replacements } from './replacements';

type Stored = NonNullable<RowFacts['stored']>;

/** What the database made of the row's new values. */
export interface Written {
  row: Cells | null;
  /** The columns that it computes from those that changed. */
  computed: Set<string>;
  /** The columns that it changed, which the last event must account for. */
  unexpected: string[];
}

/** The row after one event, before the database has had its say. */
export interface Expected {
  before: Cells;
  after: Cells;
  /** Whether the event gave the column its value. */
  sets(field: Field): boolean;
}

export class FactsRedactor {
  constructor(
    private readonly table: EntityTable,
    private readonly replacements: Replacements,
    private readonly written: Written | undefined,
  ) {}

  /** All but `stored`. */
  start(facts: RowFacts): RowFacts {
    const { table, replacements } = this;
    const isNamedKey = (key = ''): boolean => replacements.has(key);
    const { start, exact, withheld } = copyOf(facts);
    const whole = withheld?.start?.filter((path) => path.length === 1 && isNamedKey(path[0])) ?? [];
    for (const [key = ''] of whole) if (start) start[key] = replacements.replace(key, null);

    for (const [key, value] of Object.entries(start ?? {})) {
      const field = table.field(key) ?? noColumn(key);
      const cell = this.cell(field, value, exact?.[key]);
      const redacted =
        this.computed(field, cell, !facts.existed) ?? redactCell(table, field, cell, replacements);
      if (redacted === cell || !start) continue;
      start[key] = redacted.value;
      delete exact?.[key];
      const text = this.textOf(field, redacted);
      if (exact && text) exact[key] = text;
    }
    const left = withheld && {
      start: withheld.start?.filter((path) => !whole.includes(path)),
      stored: withheld.stored?.filter((key) => !isNamedKey(key)),
    };
    return { ...facts, start, exact, withheld: left, stored: undefined };
  }

  /** An entry holds only while its first value is the one that replay expects. */
  stored({ stored = {} }: RowFacts, expected: Expected): Stored {
    const { table, replacements } = this;
    const entries: Stored = {};
    for (const [key, entry] of Object.entries(stored)) {
      const field = table.field(key) ?? noColumn(key);
      const [then, value, text] = entry;
      const cell = this.cell(field, value, text);
      const redacted = redactCell(table, field, cell, replacements);
      if (isNamed(field, replacements)) continue;
      const redactedThen = replacements.within(then);

      const [before, after] = [expected.before[field.key], expected.after[field.key]];
      const held = isDeepStrictEqual(copyOf(then), copyOf(before?.value));
      const isTheDatabases = !!before && !expected.sets(field);
      const isAlike = haveOneValue(before, after) || isDeepStrictEqual(redactedThen, after?.value);
      // It told what became of a value that `apply` no longer gives.
      if (!isAlike && !(held && isTheDatabases)) continue;
      const made = this.computed(field, cell, isTheDatabases) ?? redacted;
      const first = held
        ? after?.value
        : (this.computed(field, { value: then }, isTheDatabases)?.value ?? redactedThen);
      entries[key] =
        made === cell
          ? ([first, value, ...(text ? [text] : [])] as Stored[string])
          : this.entry(field, first, made);
    }
    return entries;
  }

  entry(field: Field, then: unknown, cell: Cell): Stored[string] {
    const text = this.textOf(field, cell);
    return text ? [then, cell.value, text] : [then, cell.value];
  }

  /** Today's value of a column that the database computed from an old one. What it was then can't be known. */
  private computed(field: Field, cell: Cell, isTheDatabases: boolean): Cell | undefined {
    const { written, replacements } = this;
    if (!written || field === this.table.id || isNamed(field, replacements)) return undefined;
    const isTrace =
      (field.generated || isTheDatabases) && replacements.tracesIn(cell.value).length > 0;
    if (!isTrace && !written.computed.has(field.key)) return undefined;
    const now = written.row ? written.row[field.key] : NULL;
    return haveOneValue(now, cell) ? undefined : now;
  }

  private cell(field: Field, value: unknown, text: string | undefined): Cell {
    return text === undefined ? { ...cellOf(field, value), value } : { value, text };
  }

  private textOf(field: Field, cell: Cell): string | undefined {
    return cell.text && !this.table.codec.isPlain(field, cell) ? cell.text : undefined;
  }
}
