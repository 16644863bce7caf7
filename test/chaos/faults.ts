import { seeded, sleep } from '../support/helpers';
import { LEASE_MS } from './bank/settings';
import { dealer } from './deck';

/** Each fault has a `name`, the `targets` that it can hit, and `inject(target)`. */
function kindsOf({ apps, workers, clients, database, db }) {
  const ofNodes = Object.entries({ app: apps, worker: workers }).flatMap(([role, targets]) => {
    const kill = { name: `${role} killed`, targets, inject: (node) => node.restart() };
    const freeze = { name: `${role} frozen`, targets, inject: (node) => node.freeze(2 * LEASE_MS) };
    return [kill, kill, kill, freeze];
  });
  return [
    ...ofNodes,
    { name: 'HTTP connections cut', targets: [clients], inject: () => clients.cutConnections() },
    ...Object.entries(database.faults).map(([name, inject]) => ({
      name,
      targets: [database],
      inject: () => inject(db),
    })),
  ];
}

/**
 * Spreads `faults` over `requests`, and counts them by name. Faults overlap, but one waits until its
 * target is over the last, and until new requests have come: a fault in an idle system shows nothing.
 */
export async function injectFaults(system, { requests, faults, seed }) {
  const { clients } = system;
  const random = seeded(seed);
  const deal = dealer(kindsOf(system), random);
  const recoveries = new Map();
  const counts = {};
  const gap = requests / faults;
  for (let done = 0; done < faults; done++) {
    const { name, targets, inject } = deal();
    const target = targets[Math.floor(random() * targets.length)];
    await recoveries.get(target);
    const due = Math.max(gap * (done + random()), clients.sent + Math.min(gap / 2, 5));
    while (clients.sent < due) await sleep(5);
    const recovery = Promise.resolve(inject(target));
    // It is awaited later, and until then must not count as unhandled.
    recovery.catch(() => {});
    recoveries.set(target, recovery);
    counts[name] = (counts[name] ?? 0) + 1;
  }
  await Promise.all(recoveries.values());
  return counts;
}
