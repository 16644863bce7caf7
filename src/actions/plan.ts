import type { SanitizeOptions } from '../sanitize/sanitize';
import type { Sql } from '../sql/sql';
import type { Scope } from '../transactions/scope';
import type { StoredAction } from './table';
import type { Performer, PerformOptions } from './types';

export interface Fence {
  /** The end of a `select` that finds a row while the lease is held. */
  from: Sql;
  lost: () => Error;
}

/** One run of a performer. Reverts, retries and process steps are plans with more parts set. */
export interface Plan {
  performer: Performer;
  payload: unknown;
  options: PerformOptions;
  /** The pending record to run, in place of a new one. */
  pending?: StoredAction;
  /** Columns that the record starts with. */
  fields?: Partial<StoredAction>;
  /** The attempt before this one, whose notes it takes over. */
  previous?: StoredAction;
  /** Hidden beside what the performer's own filter names. */
  alsoHidden?: string[];
  /** The filter and the known secrets to start from, in place of the caller's. */
  inherited?: SanitizeOptions;
  /** Added to the performer's `ctx`. */
  context?: object;
  /** Keeps the record after any failure. */
  alwaysKeep?: boolean;
  /** In place of the performer's. */
  timeoutMs?: number;
  /** Whether to call the performer again after a conflict, where its own `conflictRetries` say no. */
  repeatsAfter?: (error: unknown, repeats: number) => boolean | Promise<boolean>;
  /** Input that fails the schema is thrown as `INVALID_INPUT`, and a pending record stays so. */
  mustBeValid?: boolean;
  /** Runs in one transaction with the insert of the `running` record, before it, and may refuse. */
  beforeClaim?: () => Promise<void>;
  /** The work is for whoever holds a lease, and no record is begun once that is another's. */
  fence?: Fence;
  /** Such an error leaves the record `interrupted`. */
  isInterruption?: (error: unknown) => boolean;
  /** Waits for the actions in flight in the stream, and keeps new ones out. */
  aloneInStream?: boolean;
  /** It puts captured rows back, so its own changes must be captured as its own. */
  restoresRows?: boolean;
  /** A refusal leaves no record. */
  isRefusal?: (error: unknown) => boolean;
  /** Defers what must commit together with the success. */
  beforeCommit?: (scope: Scope, action: StoredAction, val: unknown) => void;
}
