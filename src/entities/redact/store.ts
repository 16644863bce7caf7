import { isDeepStrictEqual } from 'node:util';
import { sql, type Sql } from '../../sql/sql';
import type { Catalog } from '../catalog';
import { readContent, repackContent, type Content } from '../content';
import { eventsTable, type StoredEvent } from '../events-table';
import { pack } from '../typed-json';

/** Leaves `stored` as it is, which `readContent` does not. */
export function contentOf(catalog: Catalog, stored: StoredEvent): Content {
  return readContent(catalog, structuredClone(stored));
}

/** The statement that gives an event this content, unless it has it already. */
export function rewriting(
  catalog: Catalog,
  stored: StoredEvent,
  {
    shape,
    meta = stored.meta,
    ...content
  }: Content & Pick<StoredEvent, 'shape'> & Partial<Pick<StoredEvent, 'meta'>>,
): Sql | undefined {
  const hasMeta = isDeepStrictEqual(meta, stored.meta);
  const { data, row } = contentOf(catalog, stored);
  const hasContent = isDeepStrictEqual(
    pack({ data, row }),
    pack({ data: content.data, row: content.row }),
  );
  if (hasMeta && hasContent && shape === stored.shape) return undefined;
  const changes = { ...repackContent(catalog, stored, content, shape), ...(!hasMeta && { meta }) };
  return eventsTable.update(changes, sql`id = ${stored.id}`);
}
