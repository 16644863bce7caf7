import type { Schema } from '../database/schema';
import type { Log } from '../logger';
import type { ActionRecord } from '../record';
import type { Filter } from '../sanitize/filter';
import type { CopyLimits } from '../sanitize/json-copy';
import type { Keyring } from '../sanitize/keyring';
import type { AppKnex } from '../transactions/app-knex';
import type { Database } from '../transactions/database';
import type { Leases } from '../transactions/leases';
import type { ActionAuthor } from './authorship';
import type { Caller, RunningAction } from './caller';
import type { Plan } from './plan';
import type { Registry } from './registry';
import type { MaybePromise, Performer } from './types';
import type { WriteAhead } from './write-ahead';

export interface Limits extends CopyLimits {
  nesting: number;
}

/** `ctx.perform` or `ctx.emit`, with the caller whose `ctx` it is. */
export type ContextCall = (from: Caller, args: unknown[]) => Promise<unknown>;

/** An action that is about to be performed. */
export type Planned = RunningAction & { readonly core: Core; readonly plan: Plan };

/** What the features add to the core, which can't import them. */
interface Extensions {
  perform: ContextCall;
  emit: ContextCall;
  /** Whether a process is running or waiting, and not cancelled. With `lock`, it stays as it is until the transaction ends. */
  isUnderWay: (processId: string, lock: boolean) => Promise<boolean>;
  /** A process has begun to wait for a time. */
  onTimer: () => void;
  /** Runs `task` as a worker's own, so that its `stop` waits for it and can abort it. */
  inWorker: (task: () => Promise<void>) => Promise<void>;
  /** Ahead of the claim. It refuses an action that needs tables which are not there. */
  admit: (plan: Plan) => Promise<void> | undefined;
  /** Undefined where nothing is captured. */
  authorOf: (action: Planned) => MaybePromise<ActionAuthor | undefined>;
  /** Runs in the transaction of an action that succeeded. Undefined where nothing listens. */
  react: (action: ActionRecord, plan: Plan) => Promise<void> | undefined;
}

/** One runtime's settings and services. */
export interface Core {
  readonly database: Database;
  readonly appKnex: AppKnex;
  readonly schema: Schema;
  readonly leases: Leases;
  readonly writeAhead: WriteAhead;
  readonly keyring: Keyring;
  readonly log: Log;
  readonly limits: Limits;
  readonly dev: boolean;
  readonly saveFailures: boolean;
  readonly actions: Registry<Performer>;
  readonly extensions: Extensions;
  /** Grows as events with encrypted fields are registered. */
  filter: Filter;
}
