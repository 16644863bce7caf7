import { refuseMisspelt, requireDefinition, requireName } from '../actions/registry';
import type { Meta, Untyped } from '../record';
import { Filter } from '../sanitize/filter';
import { isSchema } from '../validation';
import type { Entity, EntitySettings, EventSettings, EventType } from './types';

/**
 * Puts one of the app's tables under event sourcing.
 *
 * @example
 * const users = defineEntity<User>({ name: 'user', table: 'users', ignore: ['last_seen_at'] });
 */
export function defineEntity<Row extends object = Untyped>(
  definition: EntitySettings<Row>,
): Entity<Row> {
  const { name, table, ignore = [], retired = [] } = definition;
  requireName(name, 'An entity');
  requireDefinition(typeof table === 'string' && table !== '', name, '`table` must name a table');
  requireDefinition(Array.isArray(ignore), name, '`ignore` must be an array of columns');
  requireDefinition(
    Array.isArray(retired) && retired.every((type) => typeof type === 'string'),
    name,
    '`retired` must be an array of event names',
  );
  refuseMisspelt(definition, 'version ignore timestamps validate');
  return { ...definition, rduxKind: 'entity' };
}

/**
 * Something that happened, and how it changes an entity's row.
 *
 * @example
 * const renamed = defineEvent({
 *   entity: users,
 *   name: 'user.renamed',
 *   data: z.object({ name: z.string() }),
 *   canApply: (user) => user !== null,
 *   apply: (user, data) => ({ name: data.name }),
 * });
 */
export function defineEvent<Row = null, Data = Untyped, In = Data, MetaIn = Meta>(
  definition: EventSettings<Row, Data, In, MetaIn>,
): EventType<Row, Data, In, MetaIn> {
  const {
    name,
    entity,
    data,
    meta,
    evenIfFailed,
    encrypt,
    upcast = [],
    onInvalid = 'ignore',
  } = definition;
  requireName(name, 'An event');
  requireDefinition(
    !('entity' in definition) || entity?.rduxKind === 'entity',
    name,
    '`entity` must come from `defineEntity` (if it is undefined, check the import)',
  );
  requireDefinition(!data || isSchema(data), name, '`data` must be a Standard Schema');
  requireDefinition(!meta || isSchema(meta), name, '`meta` must be a Standard Schema');
  const broken = evenIfFailedRule(evenIfFailed, entity);
  requireDefinition(!broken, name, broken ?? '');
  requireDefinition(
    Array.isArray(upcast) && upcast.every((step) => typeof step === 'function'),
    name,
    '`upcast` must be an array of functions',
  );
  requireDefinition(
    typeof onInvalid === 'function' || (onInvalid as string) === 'ignore',
    name,
    "`onInvalid` must be 'ignore' or a function",
  );
  refuseMisspelt(definition, 'canApply validate onInvalid encrypt upcast evenIfFailed');
  Filter.none.with(encrypt);
  return { ...definition, rduxKind: 'event' };
}

/** The rule that the setting breaks, on a definition or in a call. */
export function evenIfFailedRule(setting: unknown, entity: object | undefined): string | undefined {
  if (setting === undefined || setting === false) return undefined;
  if (setting !== true) return '`evenIfFailed` must be true or false';
  return (
    entity &&
    '`evenIfFailed` needs an event with no entity, since a failure undoes the change to the row'
  );
}
