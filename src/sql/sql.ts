/** Stands where a value is bound. SQL text can't hold it, so nothing else is mistaken for it. */
export const PLACEHOLDER = '\0';

/** A statement, or a piece of one, with its values kept apart from its text. */
export class Sql {
  constructor(
    readonly text: string,
    readonly values: readonly unknown[] = [],
    /** It names one of the app's tables, so the app's role and search path apply to it. */
    readonly onAppTable = false,
  ) {}
}

export type Row = Record<string, unknown>;

/** Where a statement can run: a transaction, or the pool. */
export interface Executor {
  rows(statement: Sql): Promise<Row[]>;
  /** Resolves to the number of rows changed. */
  run(statement: Sql): Promise<number>;
}

/** Whatever is interpolated is bound as a value, unless it is `Sql` itself. */
export function sql(parts: TemplateStringsArray, ...items: unknown[]): Sql {
  const values: unknown[] = [];
  let text = parts[0] ?? '';
  items.forEach((item, index) => {
    text += splice(item, values) + (parts[index + 1] ?? '');
  });
  return new Sql(text, values, items.some(isOnAppTable));
}

export function join(items: readonly unknown[], separator = ', '): Sql {
  const values: unknown[] = [];
  return new Sql(
    items.map((item) => splice(item, values)).join(separator),
    values,
    items.some(isOnAppTable),
  );
}

/** Trusted text. Never pass it anything that a user wrote. */
export function raw(text: string): Sql {
  return new Sql(text);
}

export const NOTHING = raw('');

export function onAppTable({ text, values }: Sql): Sql {
  return new Sql(text, values, true);
}

export function identifier(name: string): Sql {
  return raw(`"${name.replaceAll('"', '""')}"`);
}

/** A quoted string for DDL, where values can't be bound. */
export function literal(text: string): Sql {
  return raw(`'${text.replaceAll("'", "''")}'`);
}

export function allOf(conditions: readonly Sql[]): Sql {
  return conditions.length === 0 ? raw('1 = 1') : join(conditions, ' and ');
}

export function oneOf(column: string, values: readonly unknown[]): Sql {
  return values.length === 0 ? raw('1 = 0') : sql`${raw(column)} in (${join(values)})`;
}

function isOnAppTable(item: unknown): boolean {
  return item instanceof Sql && item.onAppTable;
}

function splice(item: unknown, values: unknown[]): string {
  if (!(item instanceof Sql)) {
    values.push(item ?? null);
    return PLACEHOLDER;
  }
  for (const value of item.values) values.push(value);
  return item.text;
}
