import type { Knex } from 'knex';
import type { FieldErrors } from '../errors';
import type { ActionRecord, Meta, Untyped } from '../record';
import type { Fail, Ok, Result } from '../result';
import type { FilterSettings } from '../sanitize/filter';
import type { Isolation } from '../sql/dialect';
import type { Schema } from '../validation';
import type { ResourceId } from './resource-id';

export type MaybePromise<T> = T | PromiseLike<T>;

/** Rows that the route has loaded already, by name. */
export type Records = Record<string, { id: unknown } | null | undefined>;

export interface PerformOptions<Given extends Records = Records> {
  /** Stored with the record. `meta.stream` names the undo stream. */
  meta?: Meta;
  /** Handed to the performer as `ctx.opts`, and never stored. */
  opts?: Record<string, Untyped>;
  /** `{ user }` sets `payload.user_id`, over whatever the client sent, and is `ctx.records`. */
  records?: Given;
  /** Joins this transaction. The record then commits, or not, with it. */
  trx?: Knex;
  /** The same key, actor and payload again gives the first outcome, and runs nothing. */
  idempotencyKey?: string | null;
  /** The id of a waiting process. This action is then the step that it waits for. */
  process?: string;
}

/** The `val` of a call whose input did not pass the schema. */
export interface InvalidInput {
  errors: FieldErrors;
}

interface Recorded {
  /** Null where no record was kept. */
  action: ActionRecord | null;
  /** Set when an idempotency key gave an earlier call's outcome. */
  replayed?: true;
}

/** What `perform` resolves to. Check `ok`, and `val` is narrowed. */
export type Outcome<Val = unknown, Failure = unknown> =
  ({ ok: true; val: Val } & Recorded) | ({ ok: false; val: Failure } & Recorded);

export interface QueryContext {
  db: Knex;
  meta: Meta;
  opts: Record<string, Untyped>;
  records: Record<string, Untyped>;
}

/** What actions, reactors and consumers all have. */
export interface WorkContext {
  /** The transaction, or the pool where there is none. */
  db: Knex;
  meta: Meta;
  perform: Perform;
  /** Aborted at `timeoutMs`. In a job or consumer also when its lease has lapsed, or the worker must stop. */
  signal?: AbortSignal;
}

export interface Tracked<Row extends object = { id: unknown }> {
  /** In place of the row's own `id`. */
  id?: ResourceId;
  before?: Row | null;
  after?: Row | null;
}

export interface ActionContext extends QueryContext, WorkContext {
  /** The record so far. */
  readonly action: ActionRecord;
  /** On a retry, the earlier attempt. Its notes are in `result`. */
  previous: ActionRecord | null;
  /** Merges into `result` and survives a throw. Awaited outside a transaction, a crash too. */
  note: (data: Record<string, unknown>) => Promise<void>;
  /** Links the action to a row, and stores the columns that changed. */
  track: <Row extends object>(
    type: string,
    rows: Tracked<Row> & ({ id: ResourceId } | Tracked<{ id: unknown }>),
  ) => void;
}

export interface RevertContext extends ActionContext {
  /** The action being reverted. */
  original: ActionRecord;
  /** Its children, oldest first. */
  nested: ActionRecord[];
  /** Reverts the children, newest first. If one can't be, the whole revert is refused. */
  revertNested: (options?: { skipIrreversible?: boolean }) => Promise<void>;
  /** Puts back the captured rows of the action and its children, as `down: 'auto'` does. */
  restoreRows: () => Promise<void>;
}

export interface ActionSettings extends FilterSettings {
  /** Stored in every record, and how `revert`, `retry` and `run` find this code again. */
  name: string;
  /** Default true. False holds no transaction, and so can't roll anything back. */
  transaction?: boolean;
  /** Default true. False saves a commit, and leaves no trace of an action that crashed. */
  writeAhead?: boolean;
  /** Default: the database's. A stricter level prevents more races, and meets more conflicts. */
  isolation?: Isolation;
  /** Default 0. How often to call it again after a deadlock or a serialization failure. */
  conflictRetries?: number;
  /** No default. After this long it is rolled back, and ends with `TIMED_OUT`. Its `down` has the same. */
  timeoutMs?: number;
  /** Default false. True keeps filtered values, encrypted with `keys`, while they can be needed. */
  keepSecrets?: boolean;
}

type Call = (payload: Untyped, ctx: Untyped) => MaybePromise<Pick<Result, 'ok' | 'val'>>;

type Callable = { call: Call } | { up: Call };

/**
 * Any object or class that has a `name` and `call` (or `up`). Where a class's instances have that
 * method, each run gets a new one, and the settings are static members.
 */
export type Performer = ActionSettings & {
  input?: Schema<Untyped>;
  /** `string`, since that is the type of a field that holds `'auto'`. */
  down?: string | ((downPayload: Untyped, ctx: Untyped) => unknown);
} & (Callable | (new () => Callable));

type MethodOf<P> = P extends { up: infer Up } ? Up : P extends { call: infer Main } ? Main : never;

/** `keyof` leaves out the `call` that a class has as a function. */
type CallOf<P> = P extends new () => infer Instance
  ? [keyof P & ('call' | 'up')] extends [never]
    ? Instance extends { call: infer Main }
      ? Main
      : MethodOf<Instance>
    : MethodOf<P>
  : MethodOf<P>;

type ResultOf<P> = CallOf<P> extends (...args: Untyped) => infer R ? Awaited<R> : never;

export type PayloadOf<P> = P extends { input: Schema<infer In, Untyped> }
  ? In
  : CallOf<P> extends (payload: infer Payload, ctx: Untyped) => unknown
    ? Payload
    : never;

export type ValOf<P> = Extract<ResultOf<P>, Pick<Ok, 'ok' | 'val'>>['val'];
type FailureOf<P> = Extract<ResultOf<P>, Pick<Fail, 'ok' | 'val'>>['val'];
export type OutcomeOf<P> = Outcome<ValOf<P>, FailureOf<P> | InvalidInput>;

type IdFields<Given> = `${keyof Given & string}_id`;

/** The payload, less the ids that `records` fills in. */
export type PayloadWith<P, Given> = string extends keyof Given
  ? PayloadOf<P>
  : Omit<PayloadOf<P>, IdFields<Given>> & { [Field in IdFields<Given>]?: unknown };

export type PerformArguments<P, Given extends Records, Options> =
  undefined extends PayloadOf<P>
    ? [payload?: PayloadOf<P>, options?: Options]
    : [payload: NoInfer<PayloadWith<P, Given>>, options?: Options];

export interface Perform {
  /**
   * Runs a query, or runs and records an action.
   *
   * @example
   * const result = await req.perform(createTask, req.body, { records: { user } });
   */
  <P extends Performer, Given extends Records = Records>(
    performer: P,
    ...rest: PerformArguments<P, Given, PerformOptions<Given>>
  ): Promise<OutcomeOf<P>>;
  <P extends Performer, Given extends Records = Records>(
    request: ({ action: P } | { query: P }) &
      PerformOptions<Given> &
      (undefined extends PayloadOf<P>
        ? { payload?: PayloadOf<P> }
        : { payload: NoInfer<PayloadWith<P, Given>> }),
  ): Promise<OutcomeOf<P>>;
}
