// How a savepoint begins and ends. Each is named for its depth, so that one further out can be reached.
import { raw, type Sql } from '../sql/sql';
import type { Session } from './session';

interface Level {
  readonly session: Session;
  readonly depth: number;
  readonly parent?: { fate: string };
  send(statement: Sql, options: { neutral: boolean }): Promise<unknown>;
}

const NEUTRAL = { neutral: true };

export const SAVEPOINT = {
  async open(parent: Level, willWrite: boolean): Promise<void> {
    if (willWrite) await parent.session.becomeWriter();
    await parent.send(raw(`savepoint rdux${parent.depth + 1}`), NEUTRAL);
  },

  keep: (scope: Level) => scope.send(raw(`release rdux${scope.depth}`), NEUTRAL),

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
