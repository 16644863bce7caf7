import type { Cell, Cells } from '../../tables/values';
import type { Catalog } from '../catalog';
import type { EntityTable, Field } from '../entity-table';
import { toEventRecord, type RowFacts, type StoredEvent } from '../events-table';
import { Projection } from '../projection';
import { history } from '../replay';
import { copyOf } from '../typed-json';
import type { EntityId, EventRecord, EventType } from '../types';
import { haveOneValue, isNamed, noColumn, redactCell, redactRow, replacementOf } from './cells';
import { redactData } from './data';
import { FactsRedactor, type Written } from './facts';
import { cannotRedact, choked } from './refusals';
import type { Replacements } from './replacements';
import { keysLeftIn, replaceSources, valueAt } from './sources';
import { contentOf, rewriting } from './store';

export interface Redaction {
  catalog: Catalog;
  table: EntityTable;
  id: EntityId;
  replacements: Replacements;
}

/** One pass over a row's events, which replays them as they were and as they become, side by side. */
export class Rewrite {
  /** The ids of the events that it changed. */
  readonly changed = new Set<string>();
  /** With `written`: where the events still have an old text. */
  readonly traces = new Set<string>();
  readonly old: Projection;
  readonly redacted: Projection;
  private readonly facts: FactsRedactor;

  constructor(
    private readonly redaction: Redaction,
    row: Cells | null,
    private readonly written?: Written,
  ) {
    const { table, id, replacements } = redaction;
    // What `apply` puts in an ignored column may have to go too.
    const seeingAll = Object.assign(Object.create(table) as EntityTable, { ignored: [] });
    this.old = new Projection(seeingAll, id, row);
    this.redacted = new Projection(seeingAll, id, row && redactRow(table, row, replacements));
    this.facts = new FactsRedactor(table, replacements, written);
  }

  async run(): Promise<this> {
    const { catalog, table, id } = this.redaction;
    let previous: StoredEvent | undefined;
    for await (const page of history(catalog, table, id)) {
      for (const stored of page) {
        if (previous) await this.rewrite(previous, false);
        previous = stored;
      }
    }
    if (previous) await this.rewrite(previous, true);
    return this;
  }

  private async rewrite(stored: StoredEvent, isLast: boolean): Promise<void> {
    const { catalog, table, replacements } = this.redaction;
    const type = catalog.events.find(stored.name);
    const content = contentOf(catalog, stored);
    const given = content.row ?? {};
    const data = await redactData(type, stored, content.data, replacements).catch(
      (error: unknown) => {
        throw choked(stored, error);
      },
    );

    const previous = this.old.cells;
    const facts = this.facts.start(previous ? withoutStart(given) : given);
    const oldEvent = toEventRecord(stored, data.before);
    const before = expectedOf(this.old, type, oldEvent, given);
    this.old.cells = step(this.old, type, oldEvent, given);

    let event = toEventRecord(stored, data.after);
    const named = table.fields.filter((field) => isNamed(field, replacements));
    for (const field of named) event = this.withoutSources(type, event, facts, field, before);
    event = this.withoutInnerSources(type, event, facts, before);
    const after = expectedOf(this.redacted, type, event, facts);
    if (!haveOneValue(before[table.id.key], after[table.id.key]))
      throw cannotRedact(
        `'${stored.name}' makes the row's id from one of these keys, and that can't change.`,
      );

    const sets = ({ key }: Field): boolean =>
      previous ? !haveOneValue(previous[key], before[key]) : !Object.hasOwn(given.start ?? {}, key);
    const entries = this.facts.stored(given, { before, after, sets });
    for (const field of named.filter((one) => table.sourced.includes(one))) {
      const cell = after[field.key] as Cell;
      const wanted = replacementOf(field, replacements);
      // `apply` may skip an empty value, where it had set the old one.
      const isUnset =
        this.redacted.blanks.has(cell) && this.old.blanks.has(this.old.cells[field.key] as Cell);
      if (!haveOneValue(wanted, cell) && !isUnset)
        entries[field.key] = this.facts.entry(field, cell.value, wanted);
    }
    for (const key of isLast ? (this.written?.unexpected ?? []) : []) {
      const field = table.field(key) as Field;
      entries[key] = this.facts.entry(field, after[key]?.value, this.written?.row?.[key] as Cell);
    }
    if (Object.keys(entries).length > 0) facts.stored = entries;
    this.redacted.cells = step(this.redacted, type, event, facts);

    const row = (content.row ?? facts.stored) ? facts : undefined;
    const toStore = data.toStore(event.data);
    const update = rewriting(catalog, stored, { ...toStore, row, meta: event.meta });
    if (update) await catalog.core.database.run(update);
    if (update) this.changed.add(stored.id);
    if (this.written) this.noteTraces(toStore.data, facts);
  }

  /** For a column that the event sets to something other than its replacement. */
  private withoutSources(
    type: EventType | undefined,
    event: EventRecord,
    facts: RowFacts,
    field: Field,
    before: Cells,
  ): EventRecord {
    const { table, replacements } = this.redaction;
    const { key } = field;
    const wanted = replacementOf(field, replacements);
    // Notes the old value. Where that is the new one, an earlier redaction has seen to the event.
    const old = this.old.cells?.[key] as Cell;
    if (redactCell(table, field, old, replacements) === old) return event;
    const cellAfter = (one: EventRecord): Cell =>
      expectedOf(this.redacted, type, one, facts)[key] as Cell;
    const cell = cellAfter(event);
    const isUnset = cell.value === null || this.redacted.blanks.has(cell);
    if (isUnset || haveOneValue(cell, wanted)) return event;
    const valueAfter = (one: EventRecord): unknown => cellAfter(one).value;
    return replaceSources(event, { field, valueAfter, old: before[key]?.value }, replacements);
  }

  /** The same for the keys inside JSON columns. */
  private withoutInnerSources(
    type: EventType | undefined,
    given: EventRecord,
    facts: RowFacts,
    before: Cells,
  ): EventRecord {
    const { table, replacements } = this.redaction;
    const rowAfter = (one: EventRecord): Cells => expectedOf(this.redacted, type, one, facts);
    let event = given;
    for (const { key, kind } of table.fields) {
      if (kind !== 'json' || replacements.has(key)) continue;
      for (const path of keysLeftIn(rowAfter(event)[key]?.value, replacements)) {
        const valueAfter = (one: EventRecord): unknown => valueAt(rowAfter(one)[key]?.value, path);
        const [field, old] = [noColumn(path.at(-1) as string), valueAt(before[key]?.value, path)];
        event = replaceSources(event, { field, valueAfter, old }, replacements);
      }
    }
    return event;
  }

  private noteTraces(data: unknown, { start, stored }: RowFacts): void {
    const { replacements } = this.redaction;
    for (const path of replacements.tracesIn({ data }))
      this.traces.add(path.filter((key) => typeof key === 'string').join('.'));
    for (const [key] of [start, stored].flatMap((values) => replacements.tracesIn(values)))
      this.traces.add(`row.${key}`);
  }
}

/** An emit that waited for the row's lock may have taken itself for the first. Replay ignores its copy of the row. */
function withoutStart({ stored, offsets, withheld }: RowFacts): RowFacts {
  return { stored, offsets, withheld: withheld && { start: [], stored: withheld.stored } };
}

/** The row after one more event. The projection stays where it is. */
function step(
  projection: Projection,
  type: EventType | undefined,
  event: EventRecord,
  facts: RowFacts,
): Cells {
  const { cells } = projection;
  try {
    projection.add(type, { ...event, data: copyOf<unknown>(event.data) }, facts);
    return projection.cells as Cells;
  } catch (error) {
    throw choked(event, error);
  } finally {
    projection.cells = cells;
  }
}

/** The same, before the database has had its say. */
function expectedOf(
  projection: Projection,
  type: EventType | undefined,
  event: EventRecord,
  facts: RowFacts,
): Cells {
  const withheld = facts.withheld && { start: facts.withheld.start };
  return step(projection, type, event, { ...facts, stored: undefined, withheld });
}
