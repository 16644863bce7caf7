import { types } from 'node:util';
import type { Core } from '../actions/core';
import { describeError } from '../sanitize/secrets';
import { detached } from '../transactions/context';
import type { Engine } from './engine';
import { callWithoutOptions } from './no-options';

/** Stops the workers, waits for every call under way, and only then lets go of the database. */
export async function close(engine: Engine): Promise<void> {
  const { database, log } = engine.core;
  if (!database.isInCall) return shutDown(engine);
  // Its caller is one of those calls, and can't wait for its own end.
  detached(() => shutDown(engine)).catch((error: unknown) => {
    log.error(`The runtime could not be closed: ${describeError(error).message}`);
  });
}

async function shutDown({ core, delivery, ownsKnex }: Engine): Promise<void> {
  const { database, leases, log } = core;
  await Promise.all([...delivery.workers].map((worker) => worker.stop()));
  await database.calls.finish(leases.leaseMs, (count) => {
    log.warn(
      `\`close\` is still waiting for ${count} running call(s), and refuses new ones meanwhile.`,
    );
  });
  await Promise.all([leases.close(), database.preparing]);
  if (ownsKnex) await database.driver.knex.destroy();
}

/** `methods`, of which `close` waits for those that give a promise. */
export function tracked<Methods extends object>({ database }: Core, methods: Methods): Methods {
  const entries = Object.entries(methods as Record<string, (...args: unknown[]) => unknown>);
  return Object.fromEntries(
    entries.map(([name, method]) => [
      name,
      (...args: unknown[]) => {
        const result = callWithoutOptions(name, method, args);
        return types.isPromise(result) ? database.calls.track(() => result) : result;
      },
    ]),
  ) as Methods;
}
