// How a savepoint begins and ends. Each is named for its depth, so that one further out can be reached.
import type { Deferred } from '../drivers/wire';
import { raw, type Sql } from '../sql/sql';
import { signOff, type Signed } from './author';
import type { Session } from './session';

interface Level extends Signed {
  readonly session: Session;
  readonly depth: number;
  readonly parent?: Signed & { fate: string };
  defer(statement: Sql): void;
  send(statement: Sql, options?: { neutral?: boolean; ahead?: Deferred[] }): Promise<unknown>;
}

const NEUTRAL = { neutral: true };

export const SAVEPOINT = {
  async open(parent: Level, willWrite: boolean, signature?: Sql[]): Promise<void> {
    if (willWrite) await parent.session.becomeWriter();
    const savepoint = raw(`savepoint rdux${parent.depth + 1}`);
    if (!signature) return void (await parent.send(savepoint, NEUTRAL));
    // Opened on the way to rdux's tables, its rollback would bring back rdux's role in place of the app's.
    const isAway = (await parent.session.detour()) !== undefined;
    if (isAway) await parent.send(savepoint, NEUTRAL);
    const ahead = [...(isAway ? [] : [savepoint]), ...signature.slice(0, -1)];
    await parent.send(signature.at(-1) as Sql, {
      ahead: ahead.map((statement) => ({ statement })),
    });
  },

  keep(scope: Level): Promise<unknown> {
    for (const statement of signOff(scope)) scope.defer(statement);
    return scope.send(raw(`release rdux${scope.depth}`), NEUTRAL);
  },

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
