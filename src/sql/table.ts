import { parseId } from './ids';
import { join, raw, Sql, sql, type Executor, type Row } from './sql';
import { readTime, unreadableTime } from './times';

type FieldType = 'text' | 'json' | 'time' | 'boolean' | 'number';

interface Field<Item> {
  field: keyof Item;
  column: string;
  type: FieldType;
}

/** Fields to write. One may also be computed by the database. */
export type Changes<Item> = { [Field in keyof Item]?: Item[Field] | Sql };

const DECODERS: Record<FieldType, (value: unknown) => unknown> = {
  text: (value) => value,
  json: (value): unknown => JSON.parse(value as string),
  time(value) {
    const time = typeof value === 'string' ? readTime(value) : new Date(value as Date);
    if (!time) throw unreadableTime();
    return time;
  },
  boolean: Boolean,
  number: Number,
};

const NULL = raw('null');

/** Null for a row that an upsert inserted. */
export const WAS_UPDATED = `nullif(xmax::text, '0')`;

/** Maps camelCase objects to the snake_case rows of one of rdux's tables, and back. */
export class Table<Item extends object> {
  readonly name: Sql;
  /** Every field null. Copying it is far quicker than building an object field by field. */
  readonly blank: Readonly<Item>;
  private readonly fields: Field<Item>[];
  private readonly byName: Map<keyof Item, Field<Item>>;

  constructor(
    readonly tableName: string,
    types: Record<keyof Item, FieldType>,
  ) {
    this.name = raw(tableName);
    this.fields = Object.entries<FieldType>(types).map(([field, type]) => ({
      field: field as keyof Item,
      column: field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
      type,
    }));
    this.byName = new Map(this.fields.map((one) => [one.field, one]));
    this.blank = { ...Object.fromEntries(this.fields.map(({ field }) => [field, null])) } as Item;
  }

  readonly parse = (row: Row): Item => {
    const item: Record<keyof Item, unknown> = { ...this.blank };
    for (const { field, column, type } of this.fields) {
      const value = row[column];
      if (value !== null && value !== undefined) item[field] = DECODERS[type](value);
    }
    return item as Item;
  };

  /** Columns that are null in every item are left out, which keeps the statement short. */
  insert(items: readonly Changes<Item>[]): Sql {
    const given = new Set<keyof Item>();
    // Far quicker than asking each item for each field.
    for (const item of items) for (const field in item) if (item[field] != null) given.add(field);
    const used = this.fields.filter(({ field }) => given.has(field));
    const rows = items.map(
      (item) => sql`(${join(used.map(({ field, type }) => encode(item[field], type)))})`,
    );
    const columns = raw(used.map(({ column }) => column).join(', '));
    return sql`insert into ${this.name} (${columns}) values ${join(rows)}`;
  }

  update(changes: Changes<Item>, where: Sql): Sql {
    return sql`update ${this.name} set ${this.assignments(changes)} where ${where}`;
  }

  /**
   * An update of `row` that PostgreSQL does not count as a read of the table. Serializable
   * transactions that read their own rows of one table would be taken for a conflict. Where the row
   * is gone this inserts it, so its answer must be checked with `WAS_UPDATED`. Columns in
   * `condition` need the table's name.
   */
  updateUnread(row: Changes<Item>, changes: Changes<Item>, condition: Sql): Sql {
    return sql`${this.insert([row])} on conflict (id) do update set ${this.assignments(changes)}
      where ${condition}`;
  }

  select(where: Sql): Sql {
    return sql`select * from ${this.name} where ${where}`;
  }

  private assignments(changes: Changes<Item>): Sql {
    const assignments: Sql[] = [];
    for (const field in changes) {
      const known = this.byName.get(field);
      if (!known || changes[field] === undefined) continue;
      assignments.push(sql`${raw(known.column)} = ${encode(changes[field], known.type) ?? NULL}`);
    }
    return join(assignments);
  }
}

export async function findById<Stored extends object>(
  executor: Pick<Executor, 'rows'>,
  table: Table<Stored>,
  id: unknown,
): Promise<Stored | null> {
  const key = parseId(id);
  const [row] = key ? await executor.rows(table.select(sql`id = ${key}`)) : [];
  return row ? table.parse(row) : null;
}

function encode(value: unknown, type: FieldType): unknown {
  if (value === null || value === undefined || value instanceof Sql) return value;
  if (type === 'time') return (value as Date).toISOString();
  return type === 'json' ? JSON.stringify(value) : value;
}
