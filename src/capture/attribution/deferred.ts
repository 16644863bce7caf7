// PostgreSQL's deferred triggers write at the commit, so they are fired ahead of what must count them.
// An action in a savepoint can't do that, since the rest of its transaction may yet be needed to satisfy
// them. If they write anything in the end, each such action is in doubt.
import { chunks } from '../../sql/chunks';
import { oneOf, raw, sql, type Sql } from '../../sql/sql';
import type { Scope } from '../../transactions/scope';
import type { Session } from '../../transactions/session';

const FIRE = raw('set constraints all immediate');
const DOUBT = JSON.stringify({
  doubt: 'a deferred trigger wrote as the transaction around it committed',
});
const PER_STATEMENT = 1000;

/** The marked actions that have succeeded in its savepoints. */
const waiting = new WeakMap<Session, { ids: string[]; uncoveredWrites: Sql }>();

export function awaitDeferred(
  { session, root }: Scope,
  actionId: string,
  uncoveredWrites: Sql,
): void {
  if (session.driver.dialect.singleWriter) return;
  const known = waiting.get(session);
  if (known) return void known.ids.push(actionId);
  waiting.set(session, { ids: [actionId], uncoveredWrites });
  root.lastErrand = () => (waiting.has(session) ? fireDeferred(root) : undefined);
}

/** Out of turn. Undefined where it can all travel with the next statement. */
export function fireDeferred(scope: Scope): Promise<unknown> | undefined {
  const { session } = scope;
  if (session.driver.dialect.singleWriter) return undefined;
  const { ids = [], uncoveredWrites } = waiting.get(session) ?? {};
  waiting.delete(session);
  const written = uncoveredWrites && writtenSoFar(uncoveredWrites);
  if (written) {
    scope.defer(sql`select set_config('rdux.written', ${written}, true)
      where exists (select from pg_trigger where tgdeferrable and not tgisinternal)`);
  }
  const doubt = (): void => {
    for (const batch of chunks(ids, PER_STATEMENT)) {
      scope.defer(sql`update rdux_actions set capture = ${DOUBT}::jsonb || capture
        where ${oneOf('id', batch)} and (select case when current_setting('rdux.written', true) <> ''
          then current_setting('rdux.written') <> ${written} end)`);
    }
  };
  // They are the app's, and run under its role and search path.
  if (!session.traits.settings?.areHome) return scope.send(FIRE, { neutral: true }).then(doubt);
  scope.defer(FIRE);
  return void doubt();
}

/** A text that changes when a change is captured, or an uncovered table is first written to. */
function writtenSoFar(uncoveredWrites: Sql): Sql {
  return sql`concat(${uncoveredWrites}, case when current_setting('track_counts')::boolean
    then pg_stat_get_xact_tuples_inserted('rdux_changes'::regclass) else random() end)`;
}
