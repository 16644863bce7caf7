import type { Knex } from 'knex';
import type { MaybePromise } from '../actions/types';
import type { RduxError } from '../errors';
import type { Meta, Untyped } from '../record';
import type { Schema } from '../validation';

export type EntityId = string | number;

/** A row, under the keys that the app's Knex would give it. */
export type State = Record<string, unknown>;

/** A schema, or a function that gives nothing or true for a valid state. */
export type StateCheck<Row> =
  | Schema<Untyped>
  | ((
      state: Row,
    ) => MaybePromise<
      Record<string, string | string[]> | string | boolean | null | undefined | void
    >);

export interface EntitySettings<Row> {
  /** Stored in every event. */
  name: string;
  table: string;
  /** The id column, integer or text. Default `'id'`. */
  id?: string;
  /** The column that counts the row's events. Default `'lock_version'`. */
  version?: string;
  /** Columns that change outside events. Replay leaves them as they are. */
  ignore?: readonly string[];
  /** Event types that were removed on purpose. Where it is set, no replay is saved over another unknown type. */
  retired?: readonly string[];
  /** Sets `created_at` and `updated_at` to the time of the event. */
  timestamps?: boolean;
  /** Checks the state after every event. */
  validate?: StateCheck<Row>;
}

export interface Entity<Row = Untyped> extends EntitySettings<Row> {
  rduxKind: 'entity';
}

export interface EventRecord<Data = Untyped> {
  id: string;
  name: string;
  entity: string | null;
  /** The row's id as text. In `apply`, null for a row whose id the database has yet to give. */
  entityId: string | null;
  /** 1 for an entity's first event. */
  version: number | null;
  data: Data;
  meta: Meta;
  actionId: string | null;
  createdAt: Date;
  /** Its place in the order that consumers read. Null until a worker has numbered it. */
  position: number | null;
}

export interface EventSettings<Row, Data, In, MetaIn = Meta> {
  name: string;
  /** Without one, the event is only logged. */
  entity?: Entity<Row>;
  data?: Schema<In, Data>;
  /** Checks the meta of the request, the action and the call together. Its output is laid over that. */
  meta?: Schema<MetaIn, unknown>;
  /** Default false. True writes it although its action fails. Only for an event with no entity. */
  evenIfFailed?: boolean;
  /** `state` is null where the row does not exist yet. */
  canApply?: (state: Row | null, data: Data) => MaybePromise<boolean>;
  /** The columns that change. It runs again at each replay. By default, `data` is assigned. */
  apply?: (state: Row, data: Data, event: EventRecord<Data>) => Partial<NoInfer<Row>>;
  /** Checks the state after this event. */
  validate?: StateCheck<Row>;
  /** Drops an event that `canApply` or `validate` refuses. A function may still throw. */
  onInvalid?: 'ignore' | ((error: RduxError, state: Row | null) => unknown);
  /** Keys or paths in `data` to encrypt. Such an event must be listed in `register`. */
  encrypt?: readonly string[];
  /** Functions from each older shape of `data` to the next, oldest first. Only ever append. */
  upcast?: readonly ((data: Untyped) => unknown)[];
}

export interface EventType<
  Row = Untyped,
  Data = Untyped,
  In = Untyped,
  MetaIn = Untyped,
> extends EventSettings<Row, Data, In, MetaIn> {
  rduxKind: 'event';
}

export interface EmitOptions<MetaIn = Meta> {
  /** Without it, the row is created. */
  id?: EntityId;
  /** Laid over the meta of the request and the action. */
  meta?: Meta & Partial<MetaIn>;
  /** The same key, event and `id` again gives the first event. */
  idempotencyKey?: string | null;
  /** In place of `idempotencyKey`: the same key and event gives the first, whatever the actor and `id`. */
  uniqueKey?: string | null;
  /** In place of the definition's. */
  evenIfFailed?: boolean;
  /** Refuses the event unless the row is at this version. 0 is a row that does not exist. */
  expectedVersion?: number;
  /** Joins this transaction. */
  trx?: Knex;
}

export interface Emitted<Row = Untyped, Data = Untyped> {
  /** Null where `onInvalid` dropped it. */
  event: EventRecord<Data> | null;
  /** The row as it is now. Null only for an event with no entity, or a dropped first event. */
  entity: Row;
  replayed?: true;
}

/**
 * Writes the event and the row in one transaction.
 *
 * @example
 * const { entity } = await ctx.emit(renamed, { id: 7, data: { name: 'Ada' } });
 */
export type Emit = <Row, Data, In, MetaIn = Meta>(
  event: EventType<Row, Data, In, MetaIn>,
  ...rest: undefined extends In
    ? [options?: EmitOptions<NoInfer<MetaIn>> & { data?: NoInfer<In> }]
    : [options: EmitOptions<NoInfer<MetaIn>> & { data: NoInfer<In> }]
) => Promise<Emitted<Row, Data>>;

declare module '../actions/types' {
  interface WorkContext {
    emit: Emit;
  }
}
