// The app's statements on the pool, where rdux has a reason to look at them.
import type { Driver } from '../drivers/driver';
import type { Client } from '../drivers/knex-insides';
import { idOf, shapeOfPool } from '../drivers/knex-pools';
import { watchedClient } from '../drivers/knex-routing';
import type { Connection } from '../drivers/wire';
import { messageOf } from '../errors';
import { effectOf, looksLikeRead } from '../sql/app-statements';
import { raw } from '../sql/sql';
import type { WorkEffects } from './context';
import type { Database } from './database';
import { sendLoose, signedContainer, signerOf } from './loose-work';

/**
 * With `effects`, it serves an action with no transaction, whose record is kept if it writes.
 * Undefined where the app's own client will do.
 */
export function poolClient(
  database: Database,
  effects: WorkEffects | undefined,
): Client | undefined {
  const { driver } = database;
  // There, a write would wait for the lock in a way that holds up the action which has it.
  const isCrowded = driver.dialect.singleWriter && (shapeOfPool(driver.root)?.size ?? 1) > 1;
  if (!effects && !isCrowded) return undefined;
  return watchedClient(driver.root, {
    statement(connection, text, send) {
      const locksFirst = isCrowded && effectOf(text) === 'write';
      const sending = locksFirst ? () => enclosed(driver, connection, send) : send;
      return effects ? watchStatement(driver, effects, connection, text, sending) : sending();
    },
    onOwnConnection: (text) => (effectOf(text) === 'read' ? undefined : effects?.addLasting()),
    around:
      effects?.author &&
      ((connection, text, send) => sendLoose(database, effects, { connection, text, send })),
    transaction(container) {
      effects?.addLasting();
      return signedContainer(database, effects, container);
    },
  });
}

export function watchStatement<T>(
  driver: Driver,
  effects: WorkEffects,
  connection: Connection,
  text: string,
  send: () => Promise<T>,
): Promise<T> {
  if (effects.stand || effectOf(text) === 'read') return send();
  const mayOnlyRead = looksLikeRead(text);
  if (!mayOnlyRead) effects.addLasting();
  if (!mayOnlyRead || driver.dialect.singleWriter || effectOf(text) === 'write') return send();

  // It calls a function, and only the database knows whether that writes.
  return enclosed(driver, connection, async () => {
    const answer = await send();
    const asking = raw('select txid_current_if_assigned() as id');
    const { rows } = await driver.execute(connection, asking, { reads: true });
    if (rows[0]?.id !== null) effects.addLasting();
    return answer;
  });
}

/** Runs one statement of the app's in a transaction of its own. */
async function enclosed<T>(
  driver: Driver,
  connection: Connection,
  send: () => Promise<T>,
): Promise<T> {
  if (signerOf(idOf(connection))) return send();
  try {
    await driver.execute(connection, driver.dialect.begin(), { patient: true });
  } catch (error) {
    // On SQLite, the app has begun one on this connection in raw SQL.
    if (messageOf(error).includes('within a transaction')) return send();
    throw error;
  }
  try {
    const answer = await send();
    await driver.execute(connection, raw('commit'), { patient: true });
    return answer;
  } catch (error) {
    await driver
      .execute(connection, raw('rollback'))
      .catch((cause: unknown) => driver.wire.abandon(connection, cause));
    throw error;
  }
}
