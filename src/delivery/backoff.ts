import type { Backoff } from './define';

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
