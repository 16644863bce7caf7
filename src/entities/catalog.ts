import type { Core } from '../actions/core';
import { Registry } from '../actions/registry';
import { RduxError } from '../errors';
import { Filter } from '../sanitize/filter';
import { requireArgument } from '../validation';
import { EntityTable } from './entity-table';
import type { Entity, EventRecord, EventType } from './types';

/** The entities and events that one runtime knows. */
export class Catalog {
  readonly entities = new Registry<Entity>('entity');
  readonly events = new Registry<EventType>('event');
  private readonly encrypted = new Map<Entity | EventType, Filter>();
  private readonly tables = new Map<Entity, EntityTable>();

  constructor(
    readonly core: Core,
    /** Runs in the event's transaction. Undefined where nothing listens. */
    readonly react: (event: EventRecord) => Promise<void> | undefined,
  ) {}

  register(type: EventType): void {
    if (type.entity) this.entities.add(type.entity);
    if (!this.events.add(type) || !type.encrypt?.length) return;
    // An action may carry the data at any depth of its payload, so there a path's last key counts.
    const keys = type.encrypt.map((path) => /([^.[\]*'"]+)[.[\]*'"]*$/.exec(path)?.[1] ?? path);
    this.core.filter = this.core.filter.with(keys);
    this.encrypted.set(type.entity ?? type, this.encryptionOf(type).with(type.encrypt));
  }

  /** By the time an event is first emitted, the action that carries its data has been stored. */
  registerOnUse(type: EventType | undefined): asserts type is EventType {
    requireArgument(type?.rduxKind === 'event', 'Expected an event from `defineEvent`.');
    if (this.events.find(type.name) === type) return;
    if (type.encrypt?.length) {
      throw new RduxError(
        'NOT_REGISTERED',
        `The event '${type.name}' has \`encrypt\`, so it must be listed in \`register\`: ` +
          'only then are its fields also filtered from the records of actions.',
      );
    }
    this.register(type);
  }

  /** What one of an entity's events encrypts, all of them do. */
  encryptionOf(type: EventType): Filter {
    return this.encrypted.get(type.entity ?? type) ?? Filter.none;
  }

  /** `refresh` reads the table's columns again. */
  async tableOf(entity: Entity, refresh = false): Promise<EntityTable> {
    let table = this.tables.get(entity);
    if (!table || table.outdated || refresh) {
      await this.core.schema.verify();
      table = await EntityTable.load(this.core.database, entity);
      this.tables.set(entity, table);
    }
    return table;
  }
}
