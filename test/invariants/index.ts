/**
 * What holds of any app once its work has settled. The app calls `createLedger` (see `ledger.js`),
 * and a `run` has `db` and, where they apply:
 *
 * - `effectful`: names of the actions that call `recordEffect`, and `undoEffect` in their `down`.
 * - `compensating`: names of the processes with `compensate: true`.
 * - `abandoned`: ids of the processes that were cancelled with `compensate: false`.
 * - `charges`: `{ ref, actionId, noted, refunded }` for each call of the gateway. `noted` is true
 *   once the performer's `note` of that charge has resolved.
 * - `signals`: ids of the records that `signal` resolved to.
 * - `erased`: planted texts that were stored before an `erase` which resolved with `skipped: 0`.
 * - `captures`: true where the app has called `createBoards` (see `boards.js`).
 * - `standing`: the racing writes to those tables that were acknowledged, and never written over.
 * - `pruneWasCut`: the last `prune` broke off, and may have left changes for the next.
 * - `now`: when the work had settled, in ms. Whatever was due by then must have been done.
 */
import { OF_ACTIONS } from './actions';
import { OF_CHANGES } from './changes';
import { OF_ERASURE } from './erasure';
import { OF_PROCESSES } from './processes';
import { readState } from './state';

const RULES = Object.entries({ ...OF_ACTIONS, ...OF_PROCESSES, ...OF_ERASURE, ...OF_CHANGES });

/** `find` gives the faults. Each of `damages` makes one that it must notice, so it can fail. */
export const INVARIANTS = Object.fromEntries(
  RULES.map(([sentence, { judge, damages }]) => [
    sentence,
    { find: async (run) => judge(await readState(run)), damages },
  ]),
);

/** `{ broken, fault }` for each fault against any invariant, from one reading of the tables. */
export async function violations(run) {
  return violationsIn(await readState(run));
}

export async function violationsIn(state) {
  const found = [];
  for (const [broken, { judge }] of RULES)
    for (const fault of await judge(state)) found.push({ broken, fault });
  return found;
}
