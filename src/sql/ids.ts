import { randomInt } from 'node:crypto';
import { v7 } from 'uuid';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

// A clock that is corrected, or has a leap second, steps back by no more. One that goes further was set.
const LONGEST_STEP_BACK_MS = 1000;

const latest = { msecs: -Infinity, seq: 0 };

/** Ids sort by time, so the primary key also serves for "newest first", `since` and `until`. */
export function newId(after?: string): { id: string; createdAt: Date } {
  const now = Date.now();
  if (now <= latest.msecs && latest.msecs - now <= LONGEST_STEP_BACK_MS) latest.seq++;
  else {
    latest.msecs = now;
    // Half of its 32 bits' range is left for counting.
    latest.seq = randomInt(2 ** 31);
  }
  let id = v7(latest);
  // The clock that made that one may have been ahead.
  if (after !== undefined && id <= after) id = v7({ msecs: timeOfId(after).getTime() + 1 });
  return { id, createdAt: new Date(now) };
}

export function timeOfId(id: string): Date {
  return new Date(parseInt(id.slice(0, 8) + id.slice(9, 13), 16));
}

/** The lowest id that can have been made at `time`. */
export function firstIdAt(time: Date): string {
  const hex = Math.min(Math.max(time.getTime(), 0), 2 ** 48 - 1)
    .toString(16)
    .padStart(12, '0');
  return `${hex.slice(0, 8)}-${hex.slice(8)}-0000-0000-000000000000`;
}

/** The id as it is stored, or undefined for what can't be one. */
export function parseId(value: unknown): string | undefined {
  return typeof value === 'string' && UUID.test(value) ? value.toLowerCase() : undefined;
}
