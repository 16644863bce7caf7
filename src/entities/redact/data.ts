import { isDeepStrictEqual } from 'node:util';
import { asToday, shapeOf, withDefaults } from '../content';
import type { StoredEvent } from '../events-table';
import { copyOf } from '../typed-json';
import type { EventType } from '../types';
import type { Replacements } from './replacements';

/** An event's data as readers get it, before and after its keys are replaced. */
export interface RedactedData {
  before: unknown;
  after: unknown;
  /** What to store so that they get `data`: the old shape where that gives it, or else today's. */
  toStore(data: unknown): { data: unknown; shape: number };
}

export async function redactData(
  type: EventType | undefined,
  stored: StoredEvent,
  data: unknown,
  replacements: Replacements,
): Promise<RedactedData> {
  const replaced = replacements.within(data);
  // An upcast may change what it is given.
  const old = await asToday(type, stored, copyOf(data));
  const read = await asToday(type, stored, copyOf(replaced));
  // Data that fails its schema gets no defaults, so those that it had are written into it.
  const whole = old.passes && !read.passes ? withDefaults(read.data, old.data) : read.data;
  return {
    before: old.data,
    // An upcast may have moved a value under one of the keys.
    after: replacements.within(whole),
    toStore: (after) =>
      isDeepStrictEqual(copyOf(after), copyOf(read.data))
        ? { data: replaced, shape: stored.shape }
        : { data: after, shape: type ? shapeOf(type) : stored.shape },
  };
}
