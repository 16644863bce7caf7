import { isDeepStrictEqual, types } from 'node:util';
import { FILTERED } from '../sanitize/secrets';
import { fromLocalClock, hasZone } from '../sql/times';
import {
  cellOf,
  constantDefault,
  copyValue,
  isSameJson,
  textDefault,
  type Cell,
  type Cells,
} from '../tables/values';
import type { EntityTable, Field } from './entity-table';
import type { RowFacts } from './events-table';
import { asFirstWritten, couldBeAnotherZone, soundFacts } from './first-release';
import { clockTimeOf } from './row-facts';
import { applyEvent, changesOf } from './transition';
import { asStored } from './typed-json';
import type { EntityId, EventRecord, EventType } from './types';
import { setAt } from './withheld';

/** One row, as its events build it up. `current` supplies only what they don't account for. */
export class Projection {
  cells: Cells | null = null;
  /** The columns that an event has set, or stored. */
  readonly accountedFor = new Set<string>();
  /** The cells that stand where no event has said anything. */
  readonly blanks = new Set<Cell>();
  /** The columns that came after the first event, and whose value back then nothing tells. */
  readonly guessed = new Set<string>();
  /** Its first event holds no text of the database's. */
  isFirstRelease = false;
  private readonly isSecondGuess: boolean = false;

  constructor(
    private readonly table: EntityTable,
    private readonly id: EntityId,
    private readonly current: Cells | null,
    /** Takes the place of a secret that was withheld. */
    private readonly standIn: '' | typeof FILTERED = '',
  ) {}

  /** The same so far, with another stand-in. Where the two come to differ, a column depends on a secret. */
  shadow(): Projection {
    const { table, id, current, cells, isFirstRelease } = this;
    return Object.assign(new Projection(table, id, current, FILTERED), { cells, isFirstRelease });
  }

  /** One that starts over with other guesses. Where the two come to differ, a column depends on one. */
  secondGuess(): Projection {
    return Object.assign(new Projection(this.table, this.id, this.current), {
      isSecondGuess: true,
    });
  }

  /** False where `apply` changed its argument to no effect. An event of no known `type` sets nothing. */
  add(type: EventType | undefined, event: EventRecord, given: RowFacts): boolean {
    const { table, current } = this;
    const isFirst = !this.cells;
    this.isFirstRelease ||= isFirst && !given.exact;
    const facts = this.isFirstRelease ? soundFacts(given) : given;
    const base = this.asSeen(this.cells ?? this.start(facts), facts);
    const before = !isFirst || facts.existed ? base : null;

    const seen = facts.unnamed ? { ...event, entityId: null } : event;
    const applied = type ? applyEvent(type, before, seen) : {};
    const changes = changesOf(table, applied ?? {}, event, before);
    for (const [key, cell] of Object.entries(changes)) {
      // A blank that `apply` hands back stands for whatever a migration put there.
      const isHandedBack =
        this.blanks.has(cell) && !Object.hasOwn(Object(event.data) as object, key);
      if (!isHandedBack) this.accountedFor.add(key);
      if (!before) this.guessed.delete(key);
    }

    const cells = { ...base, ...(this.isFirstRelease ? asFirstWritten(table, changes) : changes) };
    for (const [name, [then, value, text]] of Object.entries(facts.stored ?? {})) {
      const field = table.field(name);
      if (field && this.stillExpects(field, cells[field.key], then))
        cells[field.key] = this.storedCell(field, value, text);
    }
    for (const [key, cell] of Object.entries(changes)) {
      // Its text is stored, unless the first release wrote it or the column had another type.
      const lacksText = cell.text === undefined && facts.stored?.[key]?.[2] === undefined;
      if (lacksText && table.codec.isZoneless(table.field(key) as Field) && !this.blanks.has(cell))
        cells[key] = { ...(cells[key] as Cell), inAnyZone: true };
    }
    for (const key of facts.withheld?.stored ?? [])
      if (key in cells) cells[key] = { value: this.standIn };
    if (current) for (const { key } of table.ignored) cells[key] = current[key] as Cell;
    this.cells = { ...cells, [table.version.key]: { value: event.version } };
    return applied !== undefined;
  }

  private start({ start = {}, exact = {}, withheld }: RowFacts): Cells {
    const { table, standIn } = this;
    const cells: Cells = {};
    const gone = Object.entries(start).flatMap(([name, value]) =>
      table.field(name) ? [] : [value],
    );
    for (const field of table.fields)
      this.blanks.add((cells[field.key] = { ...this.blank(field, gone) }));
    const values = withheld ? copyValue(start) : start;
    for (const path of withheld?.start ?? [])
      if (standIn || path.length === 1) setAt(values, path, standIn);
    for (const [name, value] of Object.entries(values)) {
      const field = table.field(name);
      if (!field) continue;
      cells[field.key] = this.storedCell(field, value, exact[name]);
      this.accountedFor.add(field.key);
      this.guessed.delete(field.key);
    }
    this.accountedFor.add(table.id.key);
    return { ...cells, [table.id.key]: { value: this.id }, [table.version.key]: { value: 0 } };
  }

  /**
   * A column that was added since the first event began at its default. That is no help where it is
   * computed, or where the column may be a renamed one, whose value is among those that are `gone`.
   */
  private blank(field: Field, gone: unknown[]): Cell {
    const { table, current } = this;
    const [constant, held] = [constantDefault(field), current?.[field.key]];
    const byDefault = constant ?? textDefault(field, table.codec);
    if (!held) return byDefault;
    if (field === table.id || field.generated || !table.sourced.includes(field))
      return constant ?? held;
    const mayBeRenamed = gone.some(
      (was) =>
        was !== null &&
        typeof was === typeof held.value &&
        !isDeepStrictEqual(was, byDefault.value),
    );
    if (constant && !mayBeRenamed) return constant;
    this.guessed.add(field.key);
    if (!this.isSecondGuess) return held;
    return isDeepStrictEqual(held.value, byDefault.value) ? { value: FILTERED } : byDefault;
  }

  /** `apply` gets each clock time as the instant that it was when the event was new. */
  private asSeen(cells: Cells, { offsets }: RowFacts): Cells {
    const seen = { ...cells };
    for (const field of this.table.fields) {
      const cell = cells[field.key] as Cell;
      const wall = !this.blanks.has(cell) && clockTimeOf(this.table, field, cell);
      if (!wall) continue;
      const offset = offsets?.find(([key]) => key === field.key)?.[1];
      // The first release noted none, and read it on its own clock.
      const value = offset === undefined ? fromLocalClock(wall) : new Date(+wall + offset);
      seen[field.key] = { ...cell, value };
    }
    return seen;
  }

  /** What the database made of a value holds only while `apply` still gives that value. */
  private stillExpects(field: Field, cell: Cell | undefined, then: unknown): boolean {
    if (isDeepStrictEqual(then, cell?.value) || isDeepStrictEqual(then, asStored(cell?.value)))
      return true;
    if (field.kind === 'text') return isSameJson(then, cell?.value);
    // The items of such an array have no offsets of their own.
    return (
      field.kind === 'other' &&
      this.table.codec.isZoneless(field) &&
      couldBeAnotherZone(then, cell?.value)
    );
  }

  private storedCell(field: Field, value: unknown, text: string | undefined): Cell {
    const { codec } = this.table;
    const isZoneless = codec.isZoneless(field);
    if (text === undefined)
      return { ...cellOf(field, value), ...(isZoneless && { inAnyZone: true }) };
    const cell = codec.fromText(field, text);
    // A migration has given the column a zone or taken it away, by a zone of its choice.
    const isConverted = field.typeId && types.isDate(cell.value) && hasZone(text) === isZoneless;
    return isConverted ? { ...cell, value, inAnyZone: true } : cell;
  }
}
