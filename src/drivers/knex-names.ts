import type { Driver } from './driver';
import { insidesOf } from './knex-insides';

interface Mappings {
  wrapIdentifier?: ((name: string, wrap: (name: string) => string) => string) | null;
  postProcessResponse?: ((response: unknown) => unknown) | null;
}

/** The database's name for a table or column, where the app's Knex maps names. */
export function nameInDatabase({ root }: Driver, name: string): string {
  return (insidesOf(root).config as Mappings).wrapIdentifier?.(name, (mapped) => mapped) ?? name;
}

/** The key under which the app's Knex would return a column. */
export function nameInApp({ root }: Driver, column: string): string {
  const mapped = (insidesOf(root).config as Mappings).postProcessResponse?.([{ [column]: null }]);
  const row: unknown = Array.isArray(mapped) ? mapped[0] : undefined;
  return Object.keys(row ?? {})[0] ?? column;
}
