// The app's own statements and transactions in one of rdux's scopes, whichever library sends them.
import type { Reading } from '../drivers/wire';
import { effectOf } from '../sql/app-statements';
import { locate } from './context';
import { Guests } from './guests';
import type { Scope } from './scope';
import { transactionEnded } from './session';

export function runAppStatement<T>(
  handle: Scope,
  text: string,
  send: () => Promise<T>,
): Promise<T> {
  const effect = effectOf(text);
  return inRightScope(handle, effect === 'read', (scope) =>
    scope.turn(effect === 'read' ? 'read' : 'write', (host) => {
      const { session } = host;
      const sendNoting = (): Promise<T> => {
        if (effect === 'unknown') {
          session.traits.settings?.mayHaveChanged();
          session.hasAppRollbacks ||= /\brollback\b/i.test(text);
        }
        return send();
      };
      return host.flush()?.then(sendNoting) ?? sendNoting();
    }),
  );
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

export function openAppSavepoint(handle: Scope, isolation: string | undefined): Promise<Scope> {
  if (isolation) warnOfIsolation(handle, isolation);
  return inRightScope(handle, false, (scope) => scope.openSavepoint(new Guests(scope.session)));
}

export function warnOfIsolation({ session }: Scope, wanted: string): void {
  if (wanted === session.traits.isolation) return;
  session.driver.log.warnOnce(
    `A transaction inside an action is a savepoint, and can't have an isolation level of its own ('${wanted}'). ` +
      "Set `isolation` in the action's definition.",
  );
}

/** A child that uses its parent's handle runs in its own savepoint, and shares that one's fate. */
export function inRightScope<T>(
  handle: Scope,
  onlyReads: boolean,
  task: (scope: Scope) => Promise<T>,
): Promise<T> {
  const place = locate(handle.session.driver.root);
  const { scope } = place;
  if (!scope || scope === handle || !scope.lineage.includes(handle)) return task(handle);
  if (place.is === 'live') return task(scope);
  if (place.is === 'ending') return scope.ended.then(() => inRightScope(handle, onlyReads, task));
  return onlyReads ? task(handle) : Promise.reject(transactionEnded());
}
