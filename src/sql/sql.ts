/** Stands where a value is bound. SQL text can't hold it, so nothing else is mistaken for it. */
export const PLACEHOLDER = '\0';

/** A statement, or a piece of one, with its values kept apart from its text. */
export class Sql {
  constructor(
    readonly text: string,
    readonly values: readonly unknown[] = [],
    /** It names one of the app's tables: the app's role and search path apply, and pg parses none of its answer. */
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
  return splice(items, parts[0] ?? '', (index) => parts[index + 1] ?? '');
}

export function join(items: readonly unknown[], separator = ', '): Sql {
  return splice(items, '', (index) => (index < items.length - 1 ? separator : ''));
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

function splice(items: readonly unknown[], start: string, after: (index: number) => string): Sql {
  const values: unknown[] = [];
  let text = start;
  let isOnAppTable = false;
  for (let index = 0; index < items.length; index++) {
    const item = items[index];
    if (item instanceof Sql) {
      for (const value of item.values) values.push(value);
      isOnAppTable ||= item.onAppTable;
    } else values.push(item ?? null);
    text += (item instanceof Sql ? item.text : PLACEHOLDER) + after(index);
  }
  return new Sql(text, values, isOnAppTable);
}
