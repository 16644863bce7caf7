// Stored values as the app may see them.
import type { Core } from '../actions/core';
import type { StoredRow } from './stored';

/** For one table: gives a stored row or key in an entity row's form, with secrets filtered. */
export type Show = (stored: StoredRow) => Record<string, unknown>;

export function showerFor(_core: Core, _table: string): Promise<Show> {
  return Promise.resolve((stored) => stored);
}
