import { storableText } from '../sanitize/json-copy';
import type { SanitizeOptions } from '../sanitize/sanitize';
import { indexedText } from '../sql/conditions';
import type { Sql } from '../sql/sql';
import { dayColumns } from '../tables/day-columns';
import type { Database } from '../transactions/database';
import { requireArgument } from '../validation';
import { Links, type Linker } from './links';
import { ID_FORMS, idText, idValue, isResourceId } from './resource-id';
import { TrackedRow } from './tracked-row';

type Columns = Record<string, unknown>;

interface Rows {
  id?: unknown;
  before?: object | null;
  after?: object | null;
}

/** The rows that one action says it changed. */
export class Tracking {
  readonly links: Links;
  private readonly resources = new Map<string, { type: string; id: unknown; row: TrackedRow }>();

  constructor(
    private readonly sanitizing: SanitizeOptions,
    linker: Linker,
  ) {
    this.links = new Links(linker);
  }

  add(type: unknown, rows: Rows | undefined): void {
    const { before, after } = rows ?? {};
    const id = rows?.id ?? ((after ?? before) as Columns | null | undefined)?.id;
    requireArgument(
      typeof type === 'string' && type !== '' && isResourceId(id),
      '`ctx.track(type, { id, before, after })` needs a type, and an `id` or a row that has one. ' +
        `An id is ${ID_FORMS}.`,
    );
    const text = idText(id);
    const key = `${storableText(type)}#${text}`;
    // Tracked twice, a row has changed from its first state to its last.
    const row = this.resources.get(key)?.row ?? new TrackedRow(this.sanitizing, before);
    this.resources.set(key, { type, id: idValue(id), row });
    this.links.add({ type: indexedText(type), id: indexedText(text) });
    row.becomes(after);
  }

  /** Call it once the performer has returned: until then, it may be reading a stream on this connection. */
  async learnColumnTypes(database: Database): Promise<void> {
    for (const { type, row } of this.resources.values())
      if (row.mayHoldDays) row.learn(await dayColumns(database, type, row.columns));
  }

  /** Kept out of the result's own filtering, where `api_token#1` would count as a secret's name. */
  summary(): { relations: Columns; changes: Columns } | undefined {
    if (this.resources.size === 0) return undefined;
    const relations: Columns = {};
    const changes: Columns = {};
    for (const [key, { id, row }] of this.resources) {
      relations[key] = id;
      changes[key] = row.changes();
    }
    return { relations, changes };
  }

  linkStatements(actionId: string, commitOrder?: Sql): Sql[] {
    return this.links.inserts(actionId, commitOrder);
  }
}
