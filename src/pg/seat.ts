import type { Connection } from '../drivers/wire';
import type { Work } from '../transactions/context';
import type { Database } from '../transactions/database';
import type { Deadline } from '../transactions/deadline';
import type { Scope } from '../transactions/scope';
import { beginLoan } from '../transactions/timed-loans';

/** Where a client sends its statements: a scope, or with none a connection of its own. */
export interface Seat {
  connection: Connection;
  scope: Scope | undefined;
  work: Work | undefined;
  /** Set for a connection of its own. */
  deadline?: Deadline;
  leave(): void;
}

/** The seat is held until `leave`. */
export function takeSeat(database: Database): Promise<Seat> {
  return new Promise((resolve, reject) => {
    const seated = database.route(({ scope, work }) => {
      const deadline = scope ? undefined : database.deadline;
      const sit = (connection: Connection): Promise<void> =>
        new Promise((leave) => resolve({ connection, scope, work, deadline, leave }));
      if (scope) return sit(scope.session.connection);
      return database.pool.borrow((connection) => {
        if (deadline?.error) throw deadline.error;
        if (deadline) beginLoan(database.driver, connection, deadline);
        return sit(connection);
      });
    });
    seated.catch(reject);
  });
}
