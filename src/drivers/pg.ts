import { codeOf, messageOf } from '../errors';
import { executeTogether } from './pg-batch';
import type { Wire } from './wire';

const DIVISION_BY_ZERO = '22012';
const UNAVAILABLE_CODE = /^(E[A-Z_]{4,}$|08|57P0|53300)/;
const UNAVAILABLE_MESSAGE =
  /(^| - )(Connection terminated|Query read timeout|Client (has encountered|was closed))/;

export const pgWire: Wire = {
  async execute(connection, statements, client) {
    try {
      return await executeTogether(connection, statements, client);
    } catch (error) {
      // An error from inside one of the app's triggers says where it was raised.
      const isGuard = codeOf(error) === DIVISION_BY_ZERO && !(error as { where?: string }).where;
      throw (isGuard && statements.find(({ unchanged }) => unchanged)?.unchanged?.()) || error;
    }
  },

  droppedTransaction: () => Promise.resolve(false),

  // With `query_timeout`, pg drops a rollback that waits behind a slow statement.
  abandon(connection, reason) {
    const client = connection as { __knex__disposed: unknown; end(done: () => void): void };
    client.__knex__disposed = reason;
    client.end(() => undefined);
  },

  classify(error) {
    const code = codeOf(error);
    if (code === '25P02') return 'aborted';
    if (code === '42P01') return 'missing-table';
    const lost = UNAVAILABLE_CODE.test(code) || UNAVAILABLE_MESSAGE.test(messageOf(error));
    return lost ? 'unavailable' : undefined;
  },
};
