import { nameInApp, nameInDatabase } from '../drivers/knex-names';
import { codeOf, messageOf, RduxError } from '../errors';
import { storableText } from '../sanitize/json-copy';
import { isTextual } from '../sql/conditions';
import { parseId as parseUuid } from '../sql/ids';
import { identifier, join, NOTHING, raw, sql, type Row, type Sql } from '../sql/sql';
import { codecFor } from '../tables/codec';
import { columnsOf, hasLateTriggers, tableIdentifier, type Column } from '../tables/columns';
import { writeProtectedRow } from '../tables/protection';
import { cellOf, stateOf, type Cells, type Codec } from '../tables/values';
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
  readonly codec: Codec;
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
    const rereads = await hasLateTriggers(database, database.dialect, table);
    return new EntityTable(database, entity, table, fields, rereads);
  }

  private constructor(
    private readonly database: Database,
    readonly entity: Entity,
    table: string,
    readonly fields: Field[],
    private readonly rereadsWrites: boolean,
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
    this.codec = codecFor(database.driver);
    this.columns = this.codec.selection(fields);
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

  /** By its name in the database or in the app. */
  field(name: string): Field | undefined {
    return this.byName.get(name);
  }

  /** The id as the column holds it, or undefined for what no row can have. */
  parseId(id: unknown): EntityId | undefined {
    if (!isTextual(id)) return undefined;
    const text = String(id);
    if (this.id.kind === 'number') {
      const fits = /^-?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text);
      return fits ? (cellOf(this.id, BigInt(text)).value as EntityId) : undefined;
    }
    if (this.id.type === 'uuid') return parseUuid(text);
    return text === storableText(text) ? text : undefined;
  }

  versionOf(row: Cells | null): number {
    return Number(row?.[this.version.key]?.value ?? 0);
  }

  async select(where: Sql): Promise<State[]> {
    return (await this.rows(NOTHING, where)).map((row) => stateOf(this.decode(row)));
  }

  async read(id: EntityId, options?: { lock: boolean }): Promise<State | null> {
    const row = await this.readCells(id, options);
    return row && stateOf(row);
  }

  async readCells(id: EntityId, { lock = false } = {}): Promise<Cells | null> {
    const row = await this.onlyRow(NOTHING, id, lock);
    return row ? this.decode(row) : null;
  }

  /** The version column can't tell whether there are events: the app may have used it before rdux. */
  async lockForEvent(
    scope: Scope,
    id: EntityId,
  ): Promise<{ row: Cells | null; hasEvents: boolean }> {
    const eventAt = (version: unknown): Sql => sql`select 1 from rdux_events
      where entity = ${this.entity.name} and entity_id = ${String(id)} and version = ${version}`;
    // Away from home, the row is read with the app's role and search path, and the event with rdux's.
    const latest = (await isAwayFromHome(scope))
      ? raw('null')
      : eventAt(sql`${this.name}.${this.version.quoted}`);
    const found = await this.onlyRow(sql`, (${latest}) as rdux_has_events`, id, true);
    if (!found) return { row: null, hasEvents: false };
    const { rdux_has_events: wasSeen, ...columns } = found;
    const row = this.decode(columns);
    // A statement that waited for the lock sees the newest row, but not the event that came with it.
    const hasEvents =
      Boolean(wasSeen) || (await scope.rows(eventAt(this.versionOf(row)))).length > 0;
    return { row, hasEvents };
  }

  /** Null where another writer created a row with this id first. */
  async insert(scope: Scope, cells: Cells, version: number): Promise<Cells | null> {
    const written = this.writable(cells);
    const columns = join([...written.map(([{ quoted }]) => quoted), this.version.quoted]);
    const bound = written.map(([, value]) => value);
    const racing = this.id.key in cells ? sql`on conflict (${this.id.quoted}) do nothing` : NOTHING;
    const row = await writeProtectedRow(
      scope,
      version,
      (next) =>
        sql`insert into ${this.name} (${columns}) ${this.database.dialect.overridingIdentity} values (${join([...bound, next])}) ${racing}`,
      this.columns,
    ).catch((error: unknown) => {
      const lacksIndex =
        codeOf(error) === '42P10' || messageOf(error).includes('ON CONFLICT clause');
      throw lacksIndex ? this.idNotUnique('has no unique index of its own') : error;
    });
    return row ? this.afterWrite(row) : null;
  }

  async update(scope: Scope, id: EntityId, cells: Cells, version: number): Promise<Cells> {
    const assignments = this.writable(cells)
      .filter(([field]) => field !== this.id)
      .map(([{ quoted }, value]) => sql`${quoted} = ${value}`);
    const row = await writeProtectedRow(
      scope,
      version,
      (next) => {
        const all = join([...assignments, sql`${this.version.quoted} = ${next}`]);
        return sql`update ${this.name} set ${all} where ${this.hasId(id)}`;
      },
      this.columns,
    );
    return this.afterWrite(row as Row);
  }

  /** As a bigint, an id beyond the column's range matches nothing instead of being an error. */
  boundId(id: EntityId): Sql {
    return this.id.kind === 'number' ? sql`cast(${String(id)} as bigint)` : sql`${id}`;
  }

  private async afterWrite(returned: Row): Promise<Cells> {
    const row = this.decode(returned);
    if (!this.rereadsWrites) return row;
    return (await this.readCells(row[this.id.key]?.value as EntityId)) ?? row;
  }

  private async onlyRow(more: Sql, id: EntityId, lock: boolean): Promise<Row | undefined> {
    const locking = lock ? this.database.dialect.forUpdate : NOTHING;
    const [row, another] = await this.rows(more, sql`${this.hasId(id)} limit 2 ${locking}`);
    if (another) throw this.idNotUnique(`is ${id} in more than one row`);
    return row;
  }

  private idNotUnique(fault: string): RduxError {
    const { name, table } = this.entity;
    return new RduxError(
      'INVALID_ENTITY_TABLE',
      `In the table '${table}' of entity '${name}', '${this.id.name}' ${fault}. Name a unique column in the entity's \`id\`.`,
    );
  }

  private async rows(more: Sql, where: Sql): Promise<Row[]> {
    const select = (columns: Sql): Promise<Row[]> =>
      this.database.rows(sql`select ${columns}${more} from ${this.name} where ${where}`);
    try {
      return await select(this.columns);
    } catch (error) {
      this.outdated = true;
      // On SQLite the selection names each column, and one may have been dropped since.
      if (!messageOf(error).includes('no such column')) throw error;
      return select((await EntityTable.load(this.database, this.entity)).columns);
    }
  }

  private hasId(id: EntityId): Sql {
    return sql`${this.id.quoted} = ${this.boundId(id)}`;
  }

  private writable(cells: Cells): [Field, unknown][] {
    return this.fields.flatMap((field) => {
      const cell = Object.hasOwn(cells, field.key) ? cells[field.key] : undefined;
      if (!cell || field.generated || field === this.version) return [];
      return [[field, this.codec.write(field, cell)]];
    });
  }

  private decode(row: Row): Cells {
    const cells: Cells = {};
    for (const field of this.fields) {
      this.outdated ||= !(field.name in row);
      cells[field.key] = this.codec.read(field, row[field.name] ?? null);
    }
    this.outdated ||= Object.keys(row).length !== this.fields.length;
    return cells;
  }
}
