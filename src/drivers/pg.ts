import { codeOf, messageOf } from '../errors';
import { cancelUntil } from './cancel';
import { executeInOrder, type PgModule } from './pg-batch';
import { requestCancel } from './pg-cancel';
import type { Trouble, Wire } from './wire';

/** Raised by a procedure of rdux's that found no row to change. */
export const UNCHANGED = 'RDX01';
const DIVISION_BY_ZERO = '22012';
const PROTOCOL_VIOLATION = '08P01';
const UNAVAILABLE_CODE = /^(E[A-Z_]{4,}$|08|57P0|53300)/;
const UNAVAILABLE_MESSAGE =
  /(^| - )(Connection terminated|Query read timeout|Client (has encountered|was closed))/;

// The two are the same only in a transaction's first statement.
const IS_FIRST = {
  text: 'select 1 where statement_timestamp() = transaction_timestamp()',
  values: [],
  reads: true,
  patient: false,
  prepare: false,
};

const TROUBLES = new Map<string, Trouble>([
  ['25006', 'read-only'],
  ['25P02', 'aborted'],
  ['42P01', 'missing-table'],
  ['42501', 'denied'],
]);

interface PgError {
  severity?: string;
  /** The server's function that raised it. */
  routine?: string;
  /** Set where one of the app's triggers raised it. */
  where?: string;
}

export function pgWire(module: () => PgModule): Wire {
  return {
    execute(connection, statements) {
      const progress = { finished: 0 };
      return executeInOrder(module(), connection, statements, progress).catch((error: unknown) => {
        const code = codeOf(error);
        const isGuard =
          code === UNCHANGED || (code === DIVISION_BY_ZERO && !(error as PgError).where);
        throw (isGuard && statements[progress.finished]?.unchanged?.()) || error;
      });
    },

    async transactionStatus(connection) {
      const client = connection as { readyForQuery?: boolean; getTransactionStatus?(): unknown };
      if (client.readyForQuery && client.getTransactionStatus?.() === 'I') return 'none';
      try {
        const { count } = await executeInOrder(module(), connection, [IS_FIRST], { finished: 0 });
        return count > 0 ? 'none' : 'open';
      } catch (error) {
        if (TROUBLES.get(codeOf(error)) === 'aborted') return 'aborted';
        throw error;
      }
    },

    droppedTransaction: () => Promise.resolve(false),

    cancel: (connection, ended) => cancelUntil(ended, () => requestCancel(connection)),

    // With `query_timeout`, pg drops a rollback that waits behind a slow statement.
    abandon(connection, reason) {
      const client = connection as { __knex__disposed: unknown; end(done: () => void): void };
      client.__knex__disposed = reason;
      client.end(() => undefined);
    },

    // Bad data, a constraint, a view's check option, or the app's own `raise`.
    refusedValues: (error) => /^(22|23|44|P0)\w{3}$/.test(codeOf(error)),

    classify(error) {
      const code = codeOf(error);
      if (code === PROTOCOL_VIOLATION) {
        // The server says it of a statement with too many values, and PgBouncer of a lost server.
        const { routine, severity } = error as PgError;
        return routine && severity !== 'FATAL' ? undefined : 'unavailable';
      }
      const lost = UNAVAILABLE_CODE.test(code) || UNAVAILABLE_MESSAGE.test(messageOf(error));
      return TROUBLES.get(code) ?? (lost ? 'unavailable' : undefined);
    },
  };
}
