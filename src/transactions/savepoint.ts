// How a savepoint begins and ends. Each is named for its depth, so that one further out can be reached.
import { raw, type Sql } from '../sql/sql';
import type { Sending, Session } from './session';

interface Level {
  readonly session: Session;
  readonly depth: number;
  readonly parent?: { fate: string };
  /** Gives the scope around it its own author again. */
  readonly signOff: Sql[] | undefined;
  send(statement: Sql, options: Sending): Promise<unknown>;
}

const NEUTRAL = { neutral: true };

export const SAVEPOINT = {
  async open(parent: Level, willWrite: boolean, signature: Sql[] = []): Promise<void> {
    if (willWrite) await parent.session.becomeWriter();
    const leading = [raw(`savepoint rdux${parent.depth + 1}`), ...signature];
    const last = leading.pop() as Sql;
    await parent.send(last, leading.length > 0 ? { neutral: true, leading } : NEUTRAL);
  },

  keep: (scope: Level) =>
    scope.send(raw(`release rdux${scope.depth}`), { neutral: true, leading: scope.signOff }),

  async undo({ session, depth, parent }: Level): Promise<void> {
    await session.quiet();
    // It goes with the rollback around it, after which the connection is another's.
    if (parent?.fate === 'lost') return;
    const ahead = [{ statement: raw(`rollback to rdux${depth}`) }];
    await session.use(() =>
      session.driver.execute(session.connection, raw(`release rdux${depth}`), { ahead }),
    );
  },
};
