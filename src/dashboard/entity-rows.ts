import { openEvent } from '../entities/content';
import type { EntityTable } from '../entities/entity-table';
import { eventsTable } from '../entities/events-table';
import { eventsOf } from '../entities/replay';
import type { EntityId, State } from '../entities/types';
import { FILTERED, Secrets } from '../sanitize/secrets';
import { isTextual } from '../sql/conditions';
import { sql } from '../sql/sql';
import { found, type View } from './view';

const STRIDE = 2000;

export function entityPath(name: string, id?: unknown): string {
  const parts = isTextual(id) ? [name, String(id)] : [name];
  return `/entities/${parts.map(encodeURIComponent).join('/')}`;
}

export function tableFor(view: View): Promise<EntityTable> {
  const { catalog } = view.engine;
  return catalog.tableOf(found(catalog.entities.find(view.param('name')), 'entity'));
}

/** Hides a row's secret columns, and those into which `apply` has copied an encrypted value. */
export async function maskFor(
  view: View,
  table: EntityTable,
  id: unknown,
): Promise<(state: State | null) => State> {
  const { catalog, core } = view.engine;
  const secrets = new Secrets();
  let opened = true;
  const sealed = sql`${eventsOf(table, id as EntityId)} and sealed is not null`;
  for (const row of await core.database.rows(eventsTable.select(sealed))) {
    await openEvent(catalog, eventsTable.parse(row), secrets).catch(() => (opened = false));
  }
  return (state) => {
    const entries = Object.entries(view.mask(state ?? {})).map(
      ([key, value]): [string, unknown] => {
        const text = typeof value === 'string' ? value : JSON.stringify(value);
        const own = key === table.id.key || key === table.version.key;
        // Without the key, there is no telling which columns are safe.
        return [key, own || (opened && !quotes(text, secrets)) ? value : FILTERED];
      },
    );
    return Object.fromEntries(entries);
  };
}

/** `scrub` reads only the start of a text, and a diff may show any part. */
function quotes(text: string, secrets: Secrets): boolean {
  for (let at = 0; at < text.length; at += STRIDE)
    if (secrets.scrub(text.slice(at, at + 4 * STRIDE)).includes(FILTERED)) return true;
  return false;
}
