// `rdux_captures` has a row for each table that was ever named.
import { raw, sql, type Executor } from '../../sql/sql';
import type { Scope } from '../../transactions/scope';
import type { Rows, Settings } from '../types';

export interface Registration {
  /** `ended` after `uncaptureTables`. */
  state: 'captured' | 'left out' | 'ended';
  settings: Settings;
}

export const NO_SETTINGS: Settings = { hide: [], keep: [], ignore: [], strict: false };

/** By the tables' names. */
export async function readRegistry(executor: Rows): Promise<Map<string, Registration>> {
  const rows = await executor.rows(
    raw('select table_name, state, cast(options as text) as options from rdux_captures'),
  );
  return new Map(
    rows.map(({ table_name: name, state, options }) => [
      name as string,
      { state, settings: JSON.parse(options as string) as Settings } as Registration,
    ]),
  );
}

export async function register(
  executor: Executor,
  table: string,
  { state, settings }: Registration,
): Promise<void> {
  await executor.run(sql`insert into rdux_captures (table_name, state, options)
    values (${table}, ${state}, ${JSON.stringify(settings)})
    on conflict (table_name) do update set state = excluded.state, options = excluded.options`);
}

/** Notes when an unbroken capture began or ended. It follows the change of triggers, which may have waited. */
export async function noteTime(scope: Scope, table: string, was?: Registration): Promise<void> {
  const now = raw(
    scope.session.driver.dialect.name === 'postgres'
      ? 'clock_timestamp()'
      : `strftime('%Y-%m-%dT%H:%M:%fZ', 'now')`,
  );
  await scope.run(
    was?.state === 'captured'
      ? sql`update rdux_captures set ended_at = ${now} where table_name = ${table} and state <> 'captured'`
      : sql`update rdux_captures set captured_at = ${now}, ended_at = null
          where table_name = ${table} and state = 'captured'`,
  );
}
