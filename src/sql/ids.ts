import { v7 } from 'uuid';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Ids sort by time, so the primary key also serves for "newest first", `since` and `until`. */
export function newId(after?: string): { id: string; createdAt: Date } {
  let id = v7();
  // The machine that made that one may have a clock that is ahead.
  if (after !== undefined && id <= after) id = v7({ msecs: timeOfId(after).getTime() + 1 });
  return { id, createdAt: timeOfId(id) };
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
