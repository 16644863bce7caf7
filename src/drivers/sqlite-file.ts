import type { Driver } from './driver';
import { insidesOf } from './knex-insides';

/** The file that SQLite would open, or create. Undefined where the settings name no plain path. */
export function sqliteFileOf({ root, dialect }: Driver): string | undefined {
  const { filename } = (insidesOf(root).config.connection ?? {}) as { filename?: string };
  const isPath = filename && !/^(:memory:$|file:)/.test(filename);
  return dialect.name === 'sqlite' && isPath ? filename : undefined;
}
