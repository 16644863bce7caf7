// Reads and writes the rows of one of the app's tables, many at a time, by their exact texts.
import { chunks } from '../../sql/chunks';
import type { Dialect } from '../../sql/dialect';
import { identifier, join, NOTHING, raw, sql, type Sql } from '../../sql/sql';
import { columnsOf, tableIdentifier, type Column } from '../../tables/columns';
import { sqliteCodec } from '../../tables/sqlite-codec';
import { textIn, type StoredValue } from '../stored';
import { triggersFor } from '../triggers';
import type { Rows, TableState, Triggers } from '../types';
import { constraintsOf, type Constraints } from './constraints';

/** By column. `Sql` is for a value that the database works out. */
export type Texts = Map<string, string | null>;
export type Writes = ReadonlyMap<string, string | null | Sql>;

// SQLite's limit is 32,766.
const MOST_VALUES = 20_000;

export class AppTable {
  readonly key: Column[];
  readonly triggers: Triggers;
  /** For `from`, `update` and `delete`. */
  readonly target: Sql;
  private readonly byName: Map<string, Column>;

  static async open(executor: Rows, dialect: Dialect, name: string): Promise<AppTable> {
    const [state] = await triggersFor(dialect).survey(executor, name);
    const columns = await columnsOf(executor, dialect, name);
    return new AppTable(
      name,
      dialect,
      state,
      columns,
      await constraintsOf(executor, dialect, name),
    );
  }

  private constructor(
    readonly name: string,
    readonly dialect: Dialect,
    readonly state: TableState | undefined,
    readonly columns: Column[],
    readonly constraints: Constraints,
  ) {
    this.byName = new Map(columns.map((column) => [column.name, column]));
    this.key = (state?.key ?? []).map((part) => this.column(part));
    this.triggers = triggersFor(dialect);
    this.target = sql`${raw(constraints.hasHeirs ? 'only ' : '')}${tableIdentifier(name)}`;
  }

  has(column: string): boolean {
    return this.byName.has(column);
  }

  column(name: string): Column {
    return this.byName.get(name) as Column;
  }

  ignores(column: string): boolean {
    return this.state?.settings?.ignore.includes(column) === true;
  }

  /** An undo checks it and must give it its exact value. A generated one follows the others. */
  counts(column: string): boolean {
    return this.byName.get(column)?.generated === false && !this.ignores(column);
  }

  get counted(): Set<string> {
    return new Set(this.columns.map(({ name }) => name).filter((name) => this.counts(name)));
  }

  keyOf(rowKey: string): Texts {
    const stored = Object.entries(
      JSON.parse(rowKey) as Record<string, Exclude<StoredValue, boolean>>,
    );
    return new Map(stored.map(([name, value]) => [name, this.codecText(textIn(value))]));
  }

  value(column: string, text: string | null | Sql | undefined = null): Sql {
    if (typeof text === 'object' && text !== null) return text;
    const described = this.column(column);
    return this.dialect.name === 'postgres'
      ? sql`cast(${text} as ${raw(described.type)})`
      : sql`${sqliteCodec.write(described, { value: undefined, text })}`;
  }

  /** The `rowKey` of the row with that alias. */
  rowKeyIn(alias: string): Sql {
    if (this.key.length === 0) return raw(`'{}'`);
    return this.triggers.rowKeyOf(
      this.key.map((column) => ({ column, value: columnOf(alias, column.name) })),
    );
  }

  /** For `from`: those of the rows that exist, as `own`, with their places in the list as `given.column1`. */
  rowsAt(rowKeys: readonly string[]): Sql {
    return sql`${this.given(rowKeys)} cross join ${this.target} as own where ${this.isGiven()}`;
  }

  /**
   * Locks the rows until the commit, and gives these columns of each. Undefined for one that is not
   * there, or has a key that is equal but spelt otherwise, as `citext` and `nocase` allow.
   */
  async read(
    executor: Rows,
    rowKeys: readonly string[],
    columns: readonly string[],
  ): Promise<(Texts | undefined)[]> {
    const found = rowKeys.map((): Texts | undefined => undefined);
    if (rowKeys.length === 0) return found;
    const names = [...new Set([...columns, ...this.key.map(({ name }) => name)])];
    const texts = names.map(
      (name, at) =>
        sql`${this.triggers.textOf(this.column(name), columnOf('own', name))} as ${raw(`c${at}`)}`,
    );
    const locking = this.dialect.singleWriter ? NOTHING : raw('for update of own');
    const rows = await executor.rows(
      sql`select ${join([raw('given.column1 as place'), ...texts])} from ${this.rowsAt(rowKeys)} ${locking}`,
    );
    for (const row of rows) {
      const place = Number(row.place);
      const now: Texts = new Map(
        names.map((name, at) => [name, this.codecText(row[`c${at}`] as string | null)]),
      );
      const key = [...this.keyOf(rowKeys[place] as string)];
      if (key.every(([name, text]) => now.get(name) === text)) found[place] = now;
    }
    return found;
  }

  /** All of `rows` have the same columns, here and in `updates`. */
  inserts(rows: readonly Writes[]): Sql[] {
    const columns = [...(rows[0]?.keys() ?? [])];
    return Array.from(chunks(rows, Math.floor(MOST_VALUES / columns.length)), (some) => {
      const values = some.map(
        (row) => sql`(${join(columns.map((name) => this.value(name, row.get(name))))})`,
      );
      return sql`insert ${this.orAbort} into ${tableIdentifier(this.name)} (${join(columns.map(identifier))})
        ${this.dialect.overridingIdentity} values ${join(values)}`;
    });
  }

  updates(rows: readonly { rowKey: string; values: Writes }[]): Sql[] {
    const columns = [...(rows[0]?.values.keys() ?? [])];
    const first = this.key.length + 2;
    const assignments = columns.map(
      (name, at) => sql`${identifier(name)} = ${raw(`given.column${first + at}`)}`,
    );
    return Array.from(chunks(rows, Math.floor(MOST_VALUES / (first + columns.length))), (some) => {
      const given = this.given(
        some.map(({ rowKey }) => rowKey),
        (place) => columns.map((name) => this.value(name, some[place]?.values.get(name))),
      );
      return sql`update ${this.orAbort} ${this.target} as own set ${join(assignments)} from ${given} where ${this.isGiven()}`;
    });
  }

  deletion(rowKeys: readonly string[]): Sql {
    const parts = this.key.map((_, at) => raw(`column${at + 2}`));
    return sql`delete from ${this.target} where (${join(this.key.map(({ name }) => identifier(name)))})
      in (select ${join(parts)} from ${this.given(rowKeys)})`;
  }

  /** Not always, since it also overrides the `or ignore` inside the app's triggers. */
  private get orAbort(): Sql {
    return this.constraints.hasConflictClause ? raw('or abort') : NOTHING;
  }

  private given(rowKeys: readonly string[], more?: (place: number) => Sql[]): Sql {
    const rows = rowKeys.map((rowKey, place) => {
      const key = this.keyOf(rowKey);
      const parts = this.key.map(({ name }) => this.value(name, key.get(name)));
      return sql`(${join([raw(String(place)), ...parts, ...(more?.(place) ?? [])])})`;
    });
    return sql`(values ${join(rows)}) as given`;
  }

  private isGiven(): Sql {
    const parts = this.key.map(
      ({ name }, at) => sql`${columnOf('own', name)} = ${raw(`given.column${at + 2}`)}`,
    );
    return join(parts, ' and ');
  }

  private codecText(stored: string | null): string | null {
    return stored === null ? null : this.triggers.toCodecText(stored);
  }
}

export function columnOf(alias: string, column: string): Sql {
  return sql`${raw(alias)}.${identifier(column)}`;
}
