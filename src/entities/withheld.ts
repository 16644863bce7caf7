// An event is kept for good. With no key to encrypt them, it takes none of the row's secrets along.
import { isDeepStrictEqual, types } from 'node:util';
import type { Filter } from '../sanitize/filter';
import { JsonCopier, setOwn } from '../sanitize/json-copy';
import { copyValue } from '../tables/values';
import type { Catalog } from './catalog';
import type { EntityTable } from './entity-table';
import type { RowFacts } from './events-table';
import type { EventRecord } from './types';

type Found = [path: string[], secret: unknown];

/** Takes them out of `facts`, and notes where they were. A column's constant default is no secret. */
export function withholdSecrets(
  { core: { filter, log } }: Catalog,
  { entity }: EntityTable,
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
      `Without \`keys\`, the events of '${entity.name}' keep no copy of '${name}', so a deleted row comes back without it.`,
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

function secretsIn(node: unknown, filter: Filter, path: string[] = []): Found[] {
  if (!isContainer(node) || ArrayBuffer.isView(node)) return [];
  return Object.entries(node).flatMap(([key, value]): Found[] => {
    const canBeSecret = value !== null && typeof value !== 'boolean' && !types.isDate(value);
    if (canBeSecret && !Array.isArray(node) && filter.hides(key)) return [[[...path, key], value]];
    return secretsIn(value, filter, [...path, key]);
  });
}

function isContainer(node: unknown): node is Record<string, unknown> {
  return typeof node === 'object' && node !== null;
}
