import type { Knex } from 'knex';

interface Mappings {
  wrapIdentifier?: ((name: string, wrap: (name: string) => string) => string) | null;
  postProcessResponse?: ((response: unknown) => unknown) | null;
}

/** The database's name for a table or column, where the app's Knex maps names. */
export function nameInDatabase(client: Knex.Client, name: string): string {
  return (client.config as Mappings).wrapIdentifier?.(name, (mapped) => mapped) ?? name;
}

/** The key under which the app's Knex would return a column. */
export function nameInApp(client: Knex.Client, column: string): string {
  const mapped = (client.config as Mappings).postProcessResponse?.([{ [column]: null }]);
  const row: unknown = Array.isArray(mapped) ? mapped[0] : undefined;
  return Object.keys(row ?? {})[0] ?? column;
}
