import type { SanitizeOptions } from '../sanitize/sanitize';
import { indexedText, isTextual } from '../sql/conditions';
import { join, sql, type Sql } from '../sql/sql';
import { requireArgument } from '../validation';
import { TrackedRow } from './tracked-row';
import type { Tracked } from './types';

type Columns = Record<string, unknown>;

interface Resource {
  type: string;
  id: string | number;
  row: TrackedRow;
}

const LINKS_PER_STATEMENT = 1000;

/** The rows that one action says it changed. */
export class Tracking {
  private readonly resources = new Map<string, Resource>();

  constructor(private readonly sanitizing: SanitizeOptions) {}

  add(type: unknown, rows: Tracked | undefined): TrackedRow {
    const { before, after } = rows ?? {};
    const given = (after ?? before)?.id;
    requireArgument(
      typeof type === 'string' && type !== '' && isTextual(given),
      '`ctx.track(type, { before, after })` needs a type, and a row with an `id`.',
    );
    const id = typeof given === 'number' ? given : indexedText(given);
    const key = `${indexedText(type)}#${id}`;
    // Tracked twice, a row has changed from its first state to its last.
    const row = this.resources.get(key)?.row ?? new TrackedRow(this.sanitizing, before);
    this.resources.set(key, { type: indexedText(type), id, row });
    return row.becomes(after);
  }

  /** Kept out of the result's own filtering, where `api_token#1` would count as a secret's name. */
  summary(): { relations: Columns; changes: Columns } {
    const relations: Columns = {};
    const changes: Columns = {};
    for (const [key, { id, row }] of this.resources) {
      relations[key] = id;
      changes[key] = row.changes();
    }
    return { relations, changes };
  }

  linkStatements(actionId: string): Sql[] {
    const links = [...this.resources.values()].map(
      ({ type, id }) => sql`(${type}, ${String(id)}, ${actionId})`,
    );
    const statements: Sql[] = [];
    while (links.length > 0) {
      statements.push(sql`insert into rdux_action_resources (type, resource_id, action_id)
        values ${join(links.splice(0, LINKS_PER_STATEMENT))}`);
    }
    return statements;
  }
}
