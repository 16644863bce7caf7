import { requireDefinition } from '../actions/registry';
import { isPositiveInteger } from '../validation';

/** The first wait in milliseconds, which then doubles; or the wait after a given attempt. */
export type Backoff = number | ((attempt: number) => number);

export const DEFAULT_MAX_ATTEMPTS = 10;

const HOUR_MS = 3_600_000;

/** Jitter spreads out the jobs that one outage made fail together. */
export function waitAfter(attempt: number, backoff: Backoff = 1000, longest = HOUR_MS): number {
  if (typeof backoff === 'number') {
    const full = Math.min(backoff * 2 ** Math.min(attempt - 1, 40), longest);
    return Math.round(full * (0.5 + Math.random() / 2));
  }
  try {
    const wait = backoff(attempt);
    if (Number.isFinite(wait)) return Math.max(Math.round(wait), 0);
  } catch {
    // The job's own error is the one worth storing.
  }
  return waitAfter(attempt);
}

export function checkAttempts(
  name: string,
  { maxAttempts = 1, backoff = 0 }: { maxAttempts?: number; backoff?: Backoff },
): void {
  requireDefinition(isPositiveInteger(maxAttempts), name, '`maxAttempts` must be 1 or more');
  requireDefinition(
    typeof backoff === 'function' || (Number.isFinite(backoff) && backoff >= 0),
    name,
    '`backoff` must be milliseconds, or a function that gives them',
  );
}
