import type { Driver } from '../drivers/driver';
import type { Client } from '../drivers/knex-insides';
import { watchedClient } from '../drivers/knex-routing';
import type { Connection } from '../drivers/wire';
import { effectOf, isSelect } from '../sql/app-statements';
import { raw } from '../sql/sql';
import type { WorkEffects } from './context';

/** A client on the pool, for an action with no transaction. Its record is kept if it writes. */
export function watchingClient(driver: Driver, effects: WorkEffects): Client {
  return watchedClient(driver.root, {
    statement: (connection, text, send) => watchStatement(driver, effects, connection, text, send),
    transaction: () => effects.addLasting(),
  });
}

export async function watchStatement<T>(
  driver: Driver,
  effects: WorkEffects,
  connection: Connection,
  text: string,
  send: () => Promise<T>,
): Promise<T> {
  if (effects.stand || effectOf(text) === 'read') return send();
  const mayOnlyRead = isSelect(text) && !/;\s*\S/.test(text);
  if (!mayOnlyRead) effects.addLasting();
  if (!mayOnlyRead || driver.dialect.singleWriter || effectOf(text) === 'write') return send();

  // It calls a function, and only the database knows whether that writes.
  await driver.execute(connection, raw('begin'));
  try {
    const answer = await send();
    const asking = raw('select txid_current_if_assigned() as id');
    const { rows } = await driver.execute(connection, asking, { reads: true });
    if (rows[0]?.id !== null) effects.addLasting();
    await driver.execute(connection, raw('commit'));
    return answer;
  } catch (error) {
    await driver
      .execute(connection, raw('rollback'))
      .catch((cause: unknown) => driver.wire.abandon(connection, cause));
    throw error;
  }
}
