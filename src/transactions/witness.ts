// What an action sends past its own transaction, through the app's own Knex instance or its pool.
import { idOf } from '../drivers/knex-pools';
import { witness } from '../drivers/knex-witness';
import { changesNoRows } from '../sql/app-statements';
import { locate, signingEffects } from './context';
import type { Database } from './database';
import { sendLoose, signedContainer, signerOf } from './loose-work';

const ELSEWHERE = 'it sent a statement that may have written on a connection that was not its own';
const UNSEEN = 'it took a connection from the pool, and what it did there is not known';

/** From now on that is put down to an action with no transaction, and casts doubt on any other. */
export function watchAppsKnex(database: Database): void {
  const { root } = database.driver;
  const unheard = new Map<unknown, () => void>();
  const doubt = (): (() => void) | undefined =>
    signingEffects(locate(root).work)?.author?.doubt(UNSEEN);
  witness(root, {
    statement: (connection, text, send) =>
      sendLoose(database, undefined, { connection, text, send }),
    transaction: (container) => signedContainer(database, undefined, container),
    onSent(connectionId, text) {
      unheard.get(connectionId)?.();
      unheard.delete(connectionId);
      noteSent(database, connectionId, text);
    },
    // Unless Knex comes to send something on it, the app has taken it for itself.
    onLoan(connection) {
      const takeBack = doubt();
      if (takeBack) unheard.set(idOf(connection), takeBack);
    },
    onReturn: (connection) => unheard.delete(idOf(connection)),
    onDirectLoan: doubt,
  });
}

/** The running code is sending one of the app's statements. */
export function noteSent({ driver }: Database, connectionId: unknown, text: string): void {
  const { scope, work } = locate(driver.root);
  const author = signingEffects(work)?.author;
  if (!author || (scope && idOf(scope.session.connection) === connectionId)) return;
  if (signerOf(connectionId) === author) return;
  if (!changesNoRows(text, driver.dialect.singleWriter)) author.doubt(ELSEWHERE);
}
