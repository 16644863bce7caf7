import type { Knex } from 'knex';
import type { Limits } from '../actions/core';
import type { Performer } from '../actions/types';
import type { Consumer, Reactor } from '../delivery/define';
import type { Entity, EventType } from '../entities/types';
import type { Logger } from '../logger';
import type { Process } from '../processes/types';
import type { RuntimeFilterSettings } from '../sanitize/filter';
import { MAX_DEPTH } from '../sanitize/json-copy';
import type { EncryptionKey } from '../sanitize/keyring';
import { isObject, isPositiveInteger, requireConfig } from '../validation';

export type Definition = Performer | Process | Entity | EventType | Reactor | Consumer;

export type Definitions = Definition | readonly Definitions[];

export interface RduxOptions extends RuntimeFilterSettings {
  /** An instance or a config. Default: the knexfile, else `DATABASE_URL`, else `rdux.sqlite3`. */
  knex?: Knex | Knex.Config;
  /** Default false. True makes that instance the action's transaction, inside an action. */
  joinKnex?: boolean;
  /** Definitions of any kind. A process can revert, resume or work only what it has registered. */
  register?: readonly Definition[];
  /** The first encrypts, and all decrypt. */
  keys?: readonly EncryptionKey[];
  /** Default false. True keeps every failed action, so that bad requests also fill the table. */
  saveFailures?: boolean;
  /** An action that throws leaves no record. Default: `RDUX_DEV` is set. Ignored in production. */
  dev?: boolean;
  /** Default 30,000. Less finds dead work sooner, and forgives less of a blocked event loop. */
  leaseMs?: number;
  /** Defaults: 10 MiB, 100 levels, and 32 actions deep. */
  limits?: Partial<Limits>;
  /** Default false, which PgBouncer's transaction mode needs. True is faster on PostgreSQL. */
  preparedStatements?: boolean;
  /** Default `console`. */
  logger?: Logger;
}

const KNOWN: Record<keyof RduxOptions, true> = {
  knex: true,
  joinKnex: true,
  register: true,
  filter: true,
  unfiltered: true,
  defaultFilter: true,
  keys: true,
  saveFailures: true,
  dev: true,
  leaseMs: true,
  limits: true,
  preparedStatements: true,
  logger: true,
};

const DEFAULT_LIMITS: Limits = { payloadBytes: 10 * 1024 * 1024, payloadDepth: 100, nesting: 32 };

/** A misspelt `filter` would let secrets through unnoticed, so unknown options are refused. */
export function checkOptions(options: RduxOptions): { limits: Limits; leaseMs: number } {
  const given: unknown = options;
  requireConfig(isObject(given), 'The options must be an object, such as `{ knex }`.');
  const stray = Object.keys(options).find((key) => !Object.hasOwn(KNOWN, key));
  requireConfig(
    !stray,
    `There is no option \`${stray ?? ''}\`. Use ${Object.keys(KNOWN).join(', ')}.`,
  );

  const { leaseMs = 30_000, register = [], logger = console } = options;
  requireConfig(isPositiveInteger(leaseMs), '`leaseMs` must be a whole number above 0.');
  requireConfig(
    typeof (options.joinKnex ?? false) === 'boolean',
    '`joinKnex` must be true or false.',
  );
  requireConfig(Array.isArray(register), '`register` must be an array of definitions.');
  requireConfig(
    (['info', 'warn', 'error'] as const).every((level) => typeof logger[level] === 'function'),
    '`logger` needs `info`, `warn` and `error` functions.',
  );
  const limits = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries<number | undefined>(options.limits ?? {})) {
    requireConfig(
      name in limits,
      `There is no limit \`${name}\`. Use ${Object.keys(limits).join(', ')}.`,
    );
    if (value === undefined) continue;
    requireConfig(isPositiveInteger(value), `\`limits.${name}\` must be a whole number above 0.`);
    limits[name as keyof Limits] = value;
  }
  requireConfig(
    limits.payloadDepth <= MAX_DEPTH,
    `\`limits.payloadDepth\` can be ${MAX_DEPTH} at most.`,
  );
  return { limits, leaseMs };
}
