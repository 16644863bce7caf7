// An event is kept for good. With no key to encrypt them, it takes none of the row's secrets along.
import { isDeepStrictEqual, types } from 'node:util';
import type { Core } from '../actions/core';
import type { Filter } from '../sanitize/filter';
import { JsonCopier, setOwn } from '../sanitize/json-copy';
import { sanitize } from '../sanitize/sanitize';
import { FILTERED } from '../sanitize/secrets';
import { copyValue } from '../tables/values';
import type { RowFacts } from './events-table';
import type { EventRecord } from './types';

type Found = [path: string[], secret: unknown];

/** Takes them out of `facts`, and notes where they were. A column's constant default is no secret. */
export function withholdSecrets(
  { filter, log }: Core,
  event: EventRecord,
  facts: RowFacts,
  isDefault: (key: string) => boolean,
): void {
  const start = secretsIn(facts.start, filter)
    .map(([path]) => path)
    .filter(([key = '']) => !isDefault(key));
  if (start.length > 0) facts.start = copyValue(facts.start);
  for (const path of start) {
    setAt(facts.start, path, undefined);
    delete facts.exact?.[path[0] as string];
  }

  const stored: string[] = [];
  const asText = (value: unknown): string => JSON.stringify(new JsonCopier().copyAll(value));
  for (const [key, [expected, value]] of Object.entries(facts.stored ?? {})) {
    const secrets = [expected, value].flatMap((side) => secretsIn({ [key]: side }, filter));
    if (secrets.every(([, secret]) => asText(event.data).includes(asText(secret)))) continue;
    delete facts.stored?.[key];
    if (!isDeepStrictEqual(expected, value)) stored.push(key);
  }

  if (start.length + stored.length === 0) return;
  facts.withheld = { start, stored };
  for (const name of [...start.map((path) => path.join('.')), ...stored])
    log.warnOnce(
      `Without \`keys\`, the events of '${event.entity ?? ''}' keep no copy of '${name}', so a deleted row comes back without it.`,
    );
}

/** Puts `value` at `path`, or with undefined takes out what is there. */
export function setAt(root: unknown, path: string[], value: unknown): void {
  const parent = path
    .slice(0, -1)
    .reduce(
      (node, key) => (isContainer(node) && Object.hasOwn(node, key) ? node[key] : undefined),
      root,
    );
  if (!isContainer(parent)) return;
  const key = path.at(-1) as string;
  if (value === undefined) delete parent[key];
  else setOwn(parent, key, value);
}

/** Where the filter would hide something in a payload, and what stands there. A time is no secret. */
export function secretsIn(values: unknown, filter: Filter): Found[] {
  const { value, filtered } = sanitize(values, { filter, replayed: true });
  return filtered ? differences(values, value, []) : [];
}

/** The same for all that an event keeps of its row. */
export function holdsSecrets({ start, stored = {} }: RowFacts, filter: Filter): boolean {
  const sides = Object.entries(stored).flatMap(([key, [expected, value]]) => [
    { [key]: expected },
    { [key]: value },
  ]);
  return [start, ...sides].some((values) => secretsIn(values, filter).length > 0);
}

function differences(whole: unknown, shown: unknown, path: string[]): Found[] {
  if (typeof shown === 'string')
    return shown.includes(FILTERED) && shown !== whole && !types.isDate(whole)
      ? [[path, whole]]
      : [];
  if (!isContainer(shown) || !isContainer(whole)) return [];
  return Object.entries(shown).flatMap(([key, item]) =>
    differences(whole[key], item, [...path, key]),
  );
}

function isContainer(node: unknown): node is Record<string, unknown> {
  return typeof node === 'object' && node !== null;
}
