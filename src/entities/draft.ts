import { currentCaller } from '../actions/caller';
import { requireDefinition } from '../actions/registry';
import { RduxError } from '../errors';
import type { Meta } from '../record';
import { Filter } from '../sanitize/filter';
import { sanitizeMeta } from '../sanitize/meta';
import { sanitize } from '../sanitize/sanitize';
import { Secrets } from '../sanitize/secrets';
import { newId } from '../sql/ids';
import { sql, type Sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
import { isObject, validate } from '../validation';
import type { Catalog } from './catalog';
import { packContent } from './content';
import { eventsTable, type RowFacts } from './events-table';
import { invalidEvent } from './transition';
import { copyOf } from './typed-json';
import type { EventRecord, EventType } from './types';

interface Extras {
  row?: RowFacts;
  idempotencyKey?: string;
}

/** An event that has passed its schema, and is yet to be written. */
export class Draft {
  private constructor(
    private readonly catalog: Catalog,
    readonly type: EventType,
    private readonly data: unknown,
    private readonly meta: Meta,
    private readonly actionId: string | null,
  ) {}

  static async of(catalog: Catalog, type: EventType, given: unknown, meta?: Meta): Promise<Draft> {
    const { core } = catalog;
    const caller = currentCaller(core);
    const secrets = caller?.secrets ?? new Secrets();
    const encrypted = { filter: catalog.encryptionOf(type), secrets, limits: core.limits };
    sanitize(given, encrypted);
    const parsed = await validate(type.data, given);
    if (parsed.errors) {
      const error = invalidEvent(type, parsed.errors);
      error.message = secrets.scrub(error.message);
      throw error;
    }
    if (encrypted.filter !== Filter.none) sanitize(parsed.value, encrypted);
    const filter = caller?.attempt?.sanitizing.filter ?? core.filter;
    const merged = { ...caller?.meta, ...meta };
    const checked = type.meta ? await checkMeta(type, merged, { filter, secrets }) : merged;
    const stored = sanitizeMeta(checked, filter, secrets);
    return new Draft(catalog, type, parsed.value, stored, caller?.attempt?.row.id ?? null);
  }

  /** The data as replay will see it. */
  dataCopy(): unknown {
    return copyOf(this.data);
  }

  /** Call it once the row is locked, so that an entity's events are also in order of time. */
  stamp(entityId: string | null, version: number | null): EventRecord {
    const { type, meta, actionId } = this;
    const data = this.dataCopy();
    const entity = type.entity?.name ?? null;
    return {
      ...newId(),
      name: type.name,
      entity,
      entityId,
      version,
      data,
      meta,
      actionId,
      position: null,
    };
  }

  insertOf(event: EventRecord, { row, idempotencyKey }: Extras): Sql {
    const content = packContent(this.catalog, this.type, event.id, { data: this.data, row });
    return eventsTable.insert([{ ...event, ...content, idempotencyKey }]);
  }

  write(scope: Scope, event: EventRecord, { row, idempotencyKey }: Extras = {}): void {
    const insert = this.insertOf(event, { row, idempotencyKey });
    // Only a first event can meet another of its version: the row's lock keeps later ones apart.
    // With `on conflict`, a key that the snapshot can't see yet is a serialization failure.
    if (!row?.start && idempotencyKey === undefined) scope.defer(insert);
    else scope.defer(sql`${insert} on conflict do nothing`, { unchanged: () => orphaned(event) });
  }
}

/** A schema that strips unknown keys must not take the actor and the request out of the trail. */
async function checkMeta(
  type: EventType,
  meta: Meta,
  { filter, secrets }: { filter: Filter; secrets: Secrets },
): Promise<Meta> {
  sanitizeMeta(meta, filter, secrets);
  const parsed = await validate(type.meta, { ...meta });
  if (!parsed.errors) {
    requireDefinition(isObject(parsed.value), type.name, 'the `meta` schema must give an object');
    return { ...meta, ...parsed.value };
  }
  const errors = Object.entries(parsed.errors).map(([field, texts]): [string, string[]] => [
    field === 'base' ? 'meta' : `meta.${field}`,
    texts.map((text) => secrets.scrub(text)),
  ]);
  throw invalidEvent(type, Object.fromEntries(errors));
}

function orphaned({ entity, entityId }: EventRecord): RduxError {
  return new RduxError(
    'VERSION_CONFLICT',
    `${entity ?? ''} ${entityId ?? ''} has events, but its row was deleted or its version changed. ` +
      'Bring it back with `reproject(id, { save: true })`, or delete its events too.',
  );
}
