import { RduxError } from '../errors';
import type { Untyped } from '../record';
import type { Result } from '../result';
import { Filter } from '../sanitize/filter';
import { ISOLATIONS } from '../sql/dialect';
import { LONGEST_TIMEOUT_MS } from '../transactions/deadline';
import { isPositiveInteger, isSchema, type Schema } from '../validation';
import {
  checkPerformerClass,
  entryPoint,
  hasEntryPoint,
  isPerformerClass,
} from './performer-class';
import { refuseMisspelt, requireDefinition, requireDown, requireName } from './registry';
import type {
  ActionContext,
  ActionSettings,
  MaybePromise,
  Performer,
  QueryContext,
  RevertContext,
} from './types';

/** So that none is run as a query, with no record. */
export const definedActions = new WeakSet<object>();

type AnyResult = Pick<Result, 'ok' | 'val'>;

/** A value after its trip through JSON. */
type Stored<T> = T extends Date | bigint
  ? string
  : T extends object
    ? { [Key in keyof T]: Stored<T[Key]> }
    : T;

type DownPayloadOf<R> = R extends { ok: true; downPayload?: infer Down } ? Down : never;
type DownArgument<R> = [DownPayloadOf<R>] extends [never] ? Untyped : Stored<DownPayloadOf<R>>;

interface ActionBody<Payload, R, Automatic = never> extends ActionSettings {
  call: (payload: Payload, ctx: ActionContext) => MaybePromise<R>;
  /** Undoes the action, from the `downPayload` that `call` gave to `ok`. `'auto'` puts its captured rows back. */
  down?: ((downPayload: DownArgument<R>, ctx: RevertContext) => unknown) | Automatic;
}

interface QueryBody<Payload, R> {
  name: string;
  call: (payload: Payload, ctx: QueryContext) => MaybePromise<R>;
}

/** Without a schema, the caller passes what `call` takes. */
type InputOf<In, Payload> = [In] extends [never] ? unknown : { input: Schema<In, Payload> };

export type Action<Payload = Untyped, R = AnyResult, In = never> = ActionBody<Payload, R> &
  InputOf<In, Payload>;

export type Query<Payload = Untyped, R = AnyResult, In = never> = QueryBody<Payload, R> &
  InputOf<In, Payload> & { rduxKind: 'query' };

/**
 * Something that changes the app's state. Each call is recorded.
 *
 * @example
 * const createTask = defineAction({
 *   name: 'task.create',
 *   input: z.object({ title: z.string() }),
 *   async call(payload, { db }) {
 *     const [task] = await db('tasks').insert(payload).returning('*');
 *     return ok({ task }, { downPayload: { id: task.id } });
 *   },
 *   down: ({ id }, { db }) => db('tasks').where({ id }).delete(),
 * });
 */
export function defineAction<Payload = Untyped, R extends AnyResult = AnyResult, In = never>(
  definition: ActionBody<Payload, R, 'auto'> & { input?: Schema<In, Payload> },
): Action<Payload, R, In> {
  checkPerformer(definition);
  definedActions.add(definition);
  return definition as Action<Payload, R, In>;
}

/**
 * Something that only reads. It is validated and called, and leaves no record.
 *
 * @example
 * const listTasks = defineQuery({
 *   name: 'task.list',
 *   call: async (_payload, { db }) => ok(await db('tasks')),
 * });
 */
export function defineQuery<Payload = Untyped, R extends AnyResult = AnyResult, In = never>(
  definition: QueryBody<Payload, R> & { input?: Schema<In, Payload> },
): Query<Payload, R, In> {
  checkPerformer(definition);
  return Object.assign(definition, { rduxKind: 'query' }) as Query<Payload, R, In>;
}

export function isPerformer(value: unknown): value is Performer {
  return hasEntryPoint(value) || isPerformerClass(value);
}

export function checkPerformer(value: unknown): asserts value is Performer {
  if (!isPerformer(value)) {
    throw new RduxError(
      'INVALID_DEFINITION',
      'An action or query needs a `name` and a `call(payload, ctx)` function. ' +
        (value === undefined ? 'Got undefined: check the import.' : 'See `defineAction`.'),
    );
  }
  const { name, input, down } = value;
  requireName(name, 'An action or query');
  requireDefinition(!input || isSchema(input), name, '`input` must be a Standard Schema');
  requireDown(down, name);
  refuseMisspelt(value, 'input down filter transaction writeAhead keepSecrets');
  Filter.none.under(value);
  checkIsolation(value);
  requireDefinition(isTimeout(value.timeoutMs), name, TIMEOUT_RULE);
  if (isPerformerClass(value)) checkPerformerClass(value);
}

export const TIMEOUT_RULE = `\`timeoutMs\` must be a number above 0, and at most ${LONGEST_TIMEOUT_MS}`;

export function isTimeout(ms: unknown): boolean {
  return ms === undefined || (typeof ms === 'number' && ms > 0 && ms <= LONGEST_TIMEOUT_MS);
}

function checkIsolation({
  name,
  isolation,
  conflictRetries = 0,
  transaction,
  down,
}: Performer): void {
  requireDefinition(
    isolation === undefined || ISOLATIONS.includes(isolation),
    name,
    `\`isolation\` must be one of '${ISOLATIONS.join("', '")}'`,
  );
  requireDefinition(
    conflictRetries === 0 || isPositiveInteger(conflictRetries),
    name,
    '`conflictRetries` must be a whole number, 0 or more',
  );
  requireDefinition(
    transaction !== false || down || (isolation === undefined && conflictRetries === 0),
    name,
    '`isolation` and `conflictRetries` need a transaction, and it has `transaction: false` and no `down`',
  );
}

export function callPerformer(performer: Performer, payload: unknown, ctx: object): unknown {
  return Reflect.apply(entryPoint(performer) as () => unknown, performer, [payload, ctx]);
}

export function invalidResult(name: string): RduxError {
  return new RduxError('INVALID_RESULT', `'${name}' must return \`ok(...)\` or \`fail(...)\`.`);
}
