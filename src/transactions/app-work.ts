// The app's own statements and transactions in one of rdux's scopes, whichever library sends them.
import type { Reading, TransactionWishes } from '../drivers/wire';
import { beginsOrEnds, controlsIn, effectOf, looksLikeRead } from '../sql/app-statements';
import { raw } from '../sql/sql';
import { authorInForce, type Author } from './author';
import { locate } from './context';
import { Guests, type Manner } from './guests';
import type { Scope } from './scope';
import { transactionEnded } from './session';

export function runAppStatement<T>(
  handle: Scope,
  text: string,
  send: () => Promise<T>,
): Promise<T> {
  const effect = effectOf(text);
  const run = (scope: Scope): Promise<T> =>
    scope.turn(effect === 'read' ? 'read' : 'write', (host) => {
      const { session } = host;
      const author = effect === 'unknown' ? authorInForce(host) : undefined;
      const sendNoting = (): Promise<T> => {
        const { isOnlySigned } = session;
        session.isOnlySigned = false;
        if (effect === 'unknown') {
          session.traits.settings?.mayHaveChanged();
          session.hasAppRollbacks ||= /\brollback\b/i.test(text);
        }
        return author ? keepSignature(host, author, { text, send, isOnlySigned }) : send();
      };
      return host.flush()?.then(sendNoting) ?? sendNoting();
    });
  return inRightScope(handle, run, () => {
    const { singleWriter } = handle.session.driver.dialect;
    if (effect === 'write' || (effect === 'unknown' && !looksLikeRead(text))) return undefined;
    return effect === 'read' || singleWriter ? run(handle) : readOnly(handle, run);
  });
}

/** For the app's statements that the signature would hinder, or that would take it away. */
async function keepSignature<T>(
  scope: Scope,
  author: Author<Scope>,
  { text, send, isOnlySigned }: { text: string; send: () => Promise<T>; isOnlySigned: boolean },
): Promise<T> {
  if (controlsIn(text)?.some(beginsOrEnds)) {
    author.doubt('it ended a transaction of Knex in raw SQL');
    for (const statement of author.beforeCommit) await scope.send(statement);
    return send();
  }
  // PostgreSQL takes it only ahead of any query, and the signature is one.
  const mustBeFirst = isOnlySigned && /^\s*set\s+transaction\b[^;]*;?\s*$/i.test(text);
  if (mustBeFirst) await scope.send(raw('rollback and chain'), { neutral: true });
  else if (/\breset\s+all\s*(;|$)/i.test(text)) author.doubt('it sent `reset all`');
  else return send();
  for (const statement of author.signature) scope.defer(statement);
  return send();
}

/** For a `select` that calls a function: only the database knows whether that writes. */
function readOnly<T>(handle: Scope, run: (scope: Scope) => Promise<T>): Promise<T> {
  return handle
    .savepoint((scope) => forbidWrites(scope).then(() => run(scope)))
    .catch((error: unknown) => {
      throw handle.session.driver.wire.classify(error) === 'read-only'
        ? transactionEnded(error)
        : error;
    });
}

/** It ends with the savepoint. */
async function forbidWrites(scope: Scope): Promise<void> {
  await scope.turn('read', () => scope.send(raw('set transaction read only'), { neutral: true }));
}

/** It has a turn only to start: whoever reads it may send statements meanwhile. */
export async function runAppStream(
  handle: Scope,
  text: string,
  start: () => Reading,
): Promise<void> {
  const reading = await runAppStatement(handle, text, () => {
    const started = start();
    handle.session.beginReading(started);
    return Promise.resolve(started);
  });
  await reading.finished;
}

export async function openAppSavepoint(
  handle: Scope,
  manner: Manner,
  wishes: TransactionWishes,
): Promise<Scope> {
  const { session } = handle;
  if (wishes.isolation) warnOfIsolation(handle, wishes.isolation);
  const scope = await inRightScope(handle, (outer) =>
    outer.openSavepoint(new Guests(session, manner)),
  );
  if (!wishes.readOnly || session.driver.dialect.singleWriter) return scope;
  return forbidWrites(scope).then(
    () => scope,
    (error: Error) => scope.cut(error).then(() => Promise.reject(error)),
  );
}

export function warnOfIsolation({ session }: Scope, wanted: string): void {
  if (wanted === session.traits.isolation) return;
  session.driver.log.warnOnce(
    `A transaction inside an action is a savepoint, and can't have an isolation level of its own ('${wanted}'). ` +
      "Set `isolation` in the action's definition.",
  );
}

/**
 * A child that uses its parent's handle runs in its own savepoint, and shares that one's fate. Once
 * that has rolled back, the work is refused unless `afterRollback` takes it on.
 */
export function inRightScope<T>(
  handle: Scope,
  task: (scope: Scope) => Promise<T>,
  afterRollback?: () => Promise<T> | undefined,
): Promise<T> {
  const { session } = handle;
  const inCall = locate(session.driver.root);
  const place =
    session.traits.joined && inCall.scope?.session !== session ? locate(session) : inCall;
  const { scope } = place;
  if (!scope || scope === handle || !scope.lineage.includes(handle)) return task(handle);
  if (place.is === 'live') return task(scope);
  if (place.is === 'ending')
    return scope.ended.then(() => inRightScope(handle, task, afterRollback));
  return afterRollback?.() ?? Promise.reject(transactionEnded());
}

/** The app has changed its role or search path, so no statement can serve its tables and rdux's. */
export async function isAwayFromHome(scope: Scope): Promise<boolean> {
  if (scope.session.traits.settings?.areHome !== false) return false;
  return (await scope.turn('read', ({ session }) => session.detour())) !== undefined;
}
