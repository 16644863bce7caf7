import type { Connection } from '../drivers/wire';
import type { Work } from '../transactions/context';
import type { Database } from '../transactions/database';
import type { Scope } from '../transactions/scope';

/** Where a client sends its statements: a scope, or with none a connection of its own. */
export interface Seat {
  connection: Connection;
  scope: Scope | undefined;
  work: Work | undefined;
  leave(): void;
}

/** The seat is held until `leave`. */
export function takeSeat(database: Database): Promise<Seat> {
  return new Promise((resolve, reject) => {
    const seated = database.route(({ scope, work }) => {
      const sit = (connection: Connection): Promise<void> =>
        new Promise((leave) => resolve({ connection, scope, work, leave }));
      return scope ? sit(scope.session.connection) : database.pool.borrow(sit);
    });
    seated.catch(reject);
  });
}
