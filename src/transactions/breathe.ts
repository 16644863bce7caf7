import { setImmediate as nextTurn } from 'node:timers/promises';

const LONGEST_BREATH_MS = 10;

let held: { since: number; turn: Promise<void> } | undefined;

/**
 * Lets the event loop turn if it has not for a while. A loop over a synchronous driver, or over
 * handlers that never wait, would otherwise keep out every request and heartbeat until it ends.
 */
export function breathe(): Promise<void> | undefined {
  held ??= { since: performance.now(), turn: nextTurn().then(() => (held = undefined)) };
  return performance.now() - held.since > LONGEST_BREATH_MS ? held.turn : undefined;
}
