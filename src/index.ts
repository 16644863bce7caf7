// `entry/` lists these names again, for `import` and for `require`.
export { rdux, rdux as default } from './express/middleware';
export { createRdux } from './runtime/create';
export { defineAction, defineQuery } from './actions/define';
export { defineProcess } from './processes/define';
export { defineEntity, defineEvent } from './entities/define';
export { defineConsumer, defineReactor } from './delivery/define';
export { fail, ok } from './result';
export { RduxError } from './errors';

export type { Action, Query } from './actions/define';
export type { ActionFilter } from './history/actions';
export type {
  ActionContext,
  InvalidInput,
  Outcome,
  PerformOptions,
  Performer,
  QueryContext,
  RevertContext,
} from './actions/types';
export type { Page, Reader } from './history/reader';
export type { Change, ChangeFilter } from './capture/read/reader';
export type { ConsumerStatus } from './consumers/api';
export type { Consumer, HandlerContext, Reactor } from './delivery/define';
export type { JobFilter } from './jobs/api';
export type { JobRecord } from './jobs/table';
export type { WorkOptions, Worker } from './runtime/worker';
export type { EntityHandle } from './entities/handle';
export type { EventFilter } from './entities/reader';
export type { Emitted, Entity, EventRecord, EventType } from './entities/types';
export type { Conflict, FieldErrors, RduxErrorCode } from './errors';
export type { Middleware, MiddlewareOptions } from './express/middleware';
export type { Logger } from './logger';
export type { ProcessFilter } from './processes/table';
export type { Process, ProcessOutcome, ProcessRecord, StepHandle } from './processes/types';
export type { ActionRecord, ActionStatus, Meta } from './record';
export type { Fail, Ok, Result } from './result';
export type { Definition, RduxOptions } from './runtime/options';
export type { Runtime } from './runtime/types';
export type { RevertCheck } from './undo/dry-run';
export type { Schema } from './validation';
