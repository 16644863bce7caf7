/* eslint-disable-next-line @typescript-eslint/no-explicit-any -- only the app knows these shapes */
export type Untyped = any;

/** Who and what caused a piece of work. The middleware fills in the request's part. */
export interface Meta {
  actorId?: string | number | null;
  requestId?: string;
  /** Names the undo stream: any JSON value. */
  stream?: unknown;
  [key: string]: Untyped;
}

export const ACTION_STATUSES = [
  'pending',
  'running',
  'ok',
  'failed',
  'rolled_back',
  'interrupted',
  'cancelled',
] as const;

export type ActionStatus = (typeof ACTION_STATUSES)[number];

export interface StoredError {
  name: string;
  message: string;
  code?: string;
  cause?: StoredError;
  /** Those of an `AggregateError`. */
  errors?: StoredError[];
}

/** What was asked, by whom, and what came of it. What is absent is null. */
export interface ActionRecord {
  /** A UUID that sorts by time. */
  id: string;
  name: string;
  status: ActionStatus;
  payload: Untyped;
  /** True when `payload` lacks something of the input: a filtered value, or binary data. */
  payloadSanitized: boolean;
  result: Untyped;
  error: StoredError | null;
  meta: Meta;
  downPayload: Untyped;
  revertedAt: Date | null;
  parentId: string | null;
  processId: string | null;
  /** The action that this one reverts or retries. */
  originId: string | null;
  createdAt: Date;
  finishedAt: Date | null;
}
