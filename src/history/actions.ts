import type { Core } from '../actions/core';
import { actionsTable, streamKeyOf, toRecord, type StoredAction } from '../actions/table';
import { ACTION_STATUSES, type ActionRecord, type ActionStatus } from '../record';
import {
  contains,
  idIs,
  indexedText,
  isTextual,
  requireFilter,
  statusIs,
  textIs,
  type PageOf,
} from '../sql/conditions';
import { NOTHING, raw, sql, type Sql } from '../sql/sql';
import { isObject } from '../validation';
import { createReader, type PageFilter, type Reader } from './reader';

export interface ResourceRef {
  type: string;
  id: string | number;
}

export interface ActionFilter extends PageFilter {
  name?: string | string[];
  status?: ActionStatus | ActionStatus[];
  actorId?: string | number | null;
  requestId?: string;
  stream?: unknown;
  /** Null selects top-level actions. */
  parentId?: string | null;
  processId?: string | null;
  originId?: string | null;
  resource?: ResourceRef;
  /** Matches where the stored meta contains this. No index serves it. */
  meta?: object;
  /** Matches where the stored payload contains this. No index serves it. */
  payload?: object;
}

export function actionsReader(core: Core): Reader<ActionRecord, ActionFilter> {
  return createReader<StoredAction, ActionRecord, ActionFilter>(
    core,
    actionsTable,
    {
      name: textIs('name'),
      status: statusIs(ACTION_STATUSES, 'ok'),
      actorId: textIs('actor_id'),
      requestId: textIs('request_id'),
      stream: (stream) =>
        stream === null ? raw('stream_key is null') : sql`stream_key = ${streamKeyOf(stream)}`,
      parentId: idIs('parent_id'),
      processId: idIs('process_id'),
      originId: idIs('origin_id'),
      resource: (resource, _key, _dialect, page) => touchesResource(resource, page),
      meta: contains('meta'),
      payload: contains('payload'),
    },
    toRecord,
  );
}

/** The actions that tracked a row, or emitted an event on the entity of that name. */
export function touchesResource(resource: unknown, page?: PageOf): Sql {
  const { type, id } = isObject(resource) ? resource : {};
  requireFilter(typeof type === 'string' && isTextual(id), 'resource', '{ type, id }');
  const [name, key] = [indexedText(type), indexedText(id)];
  const rest = page?.('action_id') ?? NOTHING;
  // An event outlives its action, so only those whose action is there may count towards a page.
  return sql`id in (
    select action_id from (select action_id from rdux_action_resources
      where type = ${name} and resource_id = ${key} ${rest}) as tracked
    union all select action_id from (select distinct action_id from rdux_events
      where entity = ${name} and entity_id = ${key}
        and exists (select 1 from rdux_actions where id = action_id) ${rest}) as emitted)`;
}
