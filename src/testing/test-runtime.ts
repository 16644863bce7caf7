import { randomBytes } from 'node:crypto';
import type { Knex } from 'knex';
import { sqliteConfig } from '../database/connect';
import { createRdux } from '../runtime/create';
import type { RduxOptions } from '../runtime/options';
import type { Runtime } from '../runtime/types';

export interface TestRuntimeOptions extends RduxOptions {
  /** The app's own tables: its migrations folder, or a function that creates them. */
  migrations?: string | ((db: Knex) => unknown);
}

/**
 * A migrated runtime on an in-memory SQLite database of its own, with a throwaway encryption key.
 *
 * @example
 * const runtime = await createTestRuntime({ migrations: './migrations', register: definitions });
 */
export async function createTestRuntime({
  migrations,
  ...options
}: TestRuntimeOptions = {}): Promise<Runtime> {
  const runtime = createRdux({
    ...options,
    dev: options.dev ?? false,
    knex: options.knex ?? sqliteConfig(':memory:'),
    keys: options.keys ?? [{ id: 'test', key: randomBytes(32).toString('base64') }],
  });
  try {
    await runtime.migrate();
    if (typeof migrations === 'string') await runtime.db.migrate.latest({ directory: migrations });
    else await migrations?.(runtime.db);
    return runtime;
  } catch (error) {
    await runtime.close();
    throw error;
  }
}
