import { isDeepStrictEqual } from 'node:util';
import { nameInApp, nameInDatabase } from '../drivers/knex-names';
import { RduxError } from '../errors';
import { storableText } from '../sanitize/json-copy';
import { isTextual } from '../sql/conditions';
import { parseId as parseUuid } from '../sql/ids';
import type { Row } from '../sql/sql';
import { identifier, join, NOTHING, sql, type Sql } from '../sql/sql';
import {
  allColumns,
  columnsOf,
  fromDatabase,
  normalize,
  tableIdentifier,
  toDatabase,
  type Column,
} from '../tables/columns';
import { writeProtectedRow } from '../tables/protection';
import { isAwayFromHome } from '../transactions/app-work';
import type { Database } from '../transactions/database';
import type { Scope } from '../transactions/scope';
import type { Entity, EntityId, State } from './types';

export interface Field extends Column {
  /** The column's key in a state. */
  key: string;
  quoted: Sql;
}

/** Reads and writes an entity's rows, in one form on both databases. */
export class EntityTable {
  /** A row came back with other columns than were known. */
  outdated = false;
  readonly name: Sql;
  readonly id: Field;
  readonly version: Field;
  readonly timestamps: { created: Field; updated: Field } | undefined;
  /** The columns that events account for. */
  readonly sourced: Field[];
  readonly ignored: Field[];
  private readonly columns: Sql;
  private readonly byName = new Map<string, Field>();

  static async load(database: Database, entity: Entity): Promise<EntityTable> {
    const { driver } = database;
    const table = nameInDatabase(driver, entity.table);
    const fields = (await columnsOf(database, database.dialect, table)).map((column) => ({
      ...column,
      key: nameInApp(driver, column.name),
      quoted: identifier(column.name),
    }));
    return new EntityTable(database, entity, table, fields);
  }

  private constructor(
    private readonly database: Database,
    readonly entity: Entity,
    table: string,
    readonly fields: Field[],
  ) {
    for (const field of fields) this.byName.set(field.name, field).set(field.key, field);
    const need = (column: string, advice: string): Field => {
      const field = this.byName.get(column);
      if (field) return field;
      const fault =
        fields.length === 0 ? 'does not exist.' : `has no column '${column}'. ${advice}`;
      throw new RduxError(
        'INVALID_ENTITY_TABLE',
        `The table '${table}' of entity '${entity.name}' ${fault}`,
      );
    };
    this.name = tableIdentifier(table);
    this.id = need(entity.id ?? 'id', "Name its id column in the entity's `id`.");
    this.columns = allColumns(database.dialect, fields, this.id.name);
    this.version = need(
      entity.version ?? 'lock_version',
      `That is its version column: \`npx rdux generate entity ${table}\` writes the migration.`,
    );
    const timestamp = (column: string): Field => need(column, 'Add it, or turn `timestamps` off.');
    this.timestamps = entity.timestamps
      ? { created: timestamp('created_at'), updated: timestamp('updated_at') }
      : undefined;
    this.ignored = (entity.ignore ?? []).map((column) => need(column, 'Take it out of `ignore`.'));
    this.sourced = fields.filter(
      (field) => field !== this.version && !this.ignored.includes(field),
    );
  }

  has(key: string): boolean {
    return this.byName.has(key);
  }

  /** The id as the column holds it, or undefined for what no row can have. */
  parseId(id: unknown): EntityId | undefined {
    if (!isTextual(id)) return undefined;
    const text = String(id);
    if (this.id.kind === 'number') {
      return /^-?\d{1,18}$/.test(text) ? (normalize('number', text) as EntityId) : undefined;
    }
    if (this.id.type === 'uuid') return parseUuid(text);
    return text === storableText(text) ? text : undefined;
  }

  versionOf(state: State | null): number {
    return Number(state?.[this.version.key] ?? 0);
  }

  /** The values as they will be read back, under their keys. What is no column is dropped. */
  normalize(values: object): State {
    const state: State = {};
    for (const [name, value] of Object.entries(values)) {
      const field = this.byName.get(name);
      if (field && value !== undefined) state[field.key] = normalize(field.kind, value);
    }
    return state;
  }

  /** The sourced columns in which `actual` differs from `expected`, with their actual values. */
  differences(expected: State, actual: State): State {
    const differing = this.sourced.filter(
      ({ key }) => !isDeepStrictEqual(expected[key], actual[key]),
    );
    return Object.fromEntries(differing.map(({ key }) => [key, actual[key]]));
  }

  async select(where: Sql): Promise<State[]> {
    return (await this.rows(this.columns, where)).map((row) => this.decode(row));
  }

  async read(id: EntityId, { lock = false } = {}): Promise<State | null> {
    const locking = lock ? this.database.dialect.forUpdate : NOTHING;
    const [state = null] = await this.select(sql`${this.hasId(id)} ${locking}`);
    return state;
  }

  /** The version column can't tell whether there are events: the app may have used it before rdux. */
  async lockForEvent(
    scope: Scope,
    id: EntityId,
  ): Promise<{ state: State | null; hasEvents: boolean }> {
    const eventAt = (version: unknown): Sql => sql`select 1 from rdux_events
      where entity = ${this.entity.name} and entity_id = ${String(id)} and version = ${version}`;
    if (await isAwayFromHome(scope)) {
      // The row is read with the app's role and search path, and the event with rdux's.
      const state = await this.read(id, { lock: true });
      return { state, hasEvents: (await scope.rows(eventAt(this.versionOf(state)))).length > 0 };
    }
    const latest = eventAt(sql`${this.name}.${this.version.quoted}`);
    const [row] = await this.rows(
      sql`${this.columns}, (${latest}) as rdux_has_events`,
      sql`${this.hasId(id)} ${this.database.dialect.forUpdate}`,
    );
    const { rdux_has_events: hasEvents, ...columns } = row ?? {};
    return { state: row ? this.decode(columns) : null, hasEvents: hasEvents === 1 };
  }

  /** Null where another writer created a row with this id first. */
  async insert(scope: Scope, values: State, version: number): Promise<State | null> {
    const fields = this.writable(values);
    const columns = join([...fields, this.version].map(({ quoted }) => quoted));
    const bound = fields.map(({ kind, key }) => toDatabase(kind, values[key]));
    const racing =
      this.id.key in values ? sql`on conflict (${this.id.quoted}) do nothing` : NOTHING;
    const row = await writeProtectedRow(
      scope,
      version,
      (next) =>
        sql`insert into ${this.name} (${columns}) ${this.database.dialect.overridingIdentity} values (${join([...bound, next])}) ${racing}`,
      this.columns,
    );
    return row ? this.decode(row) : null;
  }

  async update(scope: Scope, id: EntityId, values: State, version: number): Promise<State> {
    const assignments = this.writable(values)
      .filter((field) => field !== this.id)
      .map(({ quoted, kind, key }) => sql`${quoted} = ${toDatabase(kind, values[key])}`);
    const row = await writeProtectedRow(
      scope,
      version,
      (next) => {
        const all = join([...assignments, sql`${this.version.quoted} = ${next}`]);
        return sql`update ${this.name} set ${all} where ${this.hasId(id)}`;
      },
      this.columns,
    );
    return this.decode(row as Row);
  }

  private async rows(columns: Sql, where: Sql): Promise<Row[]> {
    try {
      return await this.database.rows(sql`select ${columns} from ${this.name} where ${where}`);
    } catch (error) {
      this.outdated = true;
      throw error;
    }
  }

  private hasId(id: EntityId): Sql {
    return sql`${this.id.quoted} = ${this.boundId(id)}`;
  }

  /** As a bigint, an id beyond the column's range matches nothing instead of being an error. */
  boundId(id: EntityId): Sql {
    return this.id.kind === 'number' ? sql`cast(${String(id)} as bigint)` : sql`${id}`;
  }

  private writable(values: State): Field[] {
    return this.fields.filter(
      (field) => Object.hasOwn(values, field.key) && !field.generated && field !== this.version,
    );
  }

  private decode(row: Row): State {
    const state: State = {};
    for (const { name, key, kind } of this.fields) {
      this.outdated ||= !(name in row);
      state[key] = fromDatabase(kind, row[name]);
    }
    this.outdated ||= Object.keys(row).length !== this.fields.length;
    return state;
  }
}
