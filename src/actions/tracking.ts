import { isDeepStrictEqual } from 'node:util';
import { Filter } from '../sanitize/filter';
import { sanitize, type SanitizeOptions } from '../sanitize/sanitize';
import { indexedText, isTextual } from '../sql/conditions';
import { join, sql, type Sql } from '../sql/sql';
import { isObject, requireArgument } from '../validation';
import type { Tracked } from './types';

type Columns = Record<string, unknown>;

/** A row as it is compared, and as it may be shown. */
interface Snapshot {
  whole: Columns;
  filtered: Columns;
}

interface Resource {
  type: string;
  id: string | number;
  before: Snapshot;
  after: Snapshot;
}

const LINKS_PER_STATEMENT = 1000;

/** The rows that one action says it changed. */
export class Tracking {
  private readonly resources = new Map<string, Resource>();

  constructor(private readonly sanitizing: SanitizeOptions) {}

  add(type: unknown, rows: Tracked | undefined): void {
    const { before, after } = rows ?? {};
    const given = (after ?? before)?.id;
    requireArgument(
      typeof type === 'string' && type !== '' && isTextual(given),
      '`ctx.track(type, { before, after })` needs a type, and a row with an `id`.',
    );
    const id = typeof given === 'number' ? given : indexedText(given);
    const key = `${indexedText(type)}#${id}`;
    this.resources.set(key, {
      type: indexedText(type),
      id,
      // Tracked twice, a row has changed from its first state to its last.
      before: this.resources.get(key)?.before ?? this.snapshot(before),
      after: this.snapshot(after),
    });
  }

  /** Kept out of the result's own filtering, where `api_token#1` would count as a secret's name. */
  summary(): { relations: Columns; changes: Columns } {
    const relations: Columns = {};
    const changes: Columns = {};
    for (const [key, { id, before, after }] of this.resources) {
      relations[key] = id;
      changes[key] = changedColumns(before, after);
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

  private snapshot(row: unknown): Snapshot {
    const copy = (options: SanitizeOptions): Columns => {
      const { value } = sanitize(row, options);
      return isObject(value) ? value : {};
    };
    return { whole: copy({ filter: Filter.none }), filtered: copy(this.sanitizing) };
  }
}

function changedColumns(before: Snapshot, after: Snapshot): Columns {
  const own = (columns: Columns, name: string): unknown =>
    Object.hasOwn(columns, name) ? columns[name] : null;
  const names = new Set([...Object.keys(before.whole), ...Object.keys(after.whole)]);
  return Object.fromEntries(
    [...names]
      .filter((name) => !isDeepStrictEqual(own(before.whole, name), own(after.whole, name)))
      .map((name) => [name, [own(before.filtered, name), own(after.filtered, name)]]),
  );
}
