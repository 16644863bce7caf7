import type { Core } from '../actions/core';
import type { ResourceId } from '../actions/resource-id';
import { actionsTable, streamKeyOf, toRecord, type StoredAction } from '../actions/table';
import { ACTION_STATUSES, type ActionRecord, type ActionStatus } from '../record';
import { contains, idIs, statusIs, textIs } from '../sql/conditions';
import { raw, sql } from '../sql/sql';
import { createReader, type PageFilter, type Reader } from './reader';
import { touchesResource } from './resource';
import { walkResource } from './resource-walk';

export interface ResourceRef {
  type: string;
  id: ResourceId;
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
  /** Gives its actions in the order of its changes. */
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
      resource: (resource, _key, dialect) => touchesResource(resource, dialect),
      meta: contains('meta'),
      payload: contains('payload'),
    },
    toRecord,
    ({ resource }) =>
      resource === undefined
        ? undefined
        : { walk: walkResource(core, resource), covers: ['resource'] },
  );
}
