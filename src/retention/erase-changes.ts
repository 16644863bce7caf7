import type { Core } from '../actions/core';
import { chunks } from '../sql/chunks';
import { NOTHING, oneOf, sql } from '../sql/sql';
import { blankChanges, forgetKeys } from './blank-changes';
import type { Matches } from './matches';
import { IS_ERASURE } from './searches';
import type { Subject } from './subject';

/** Those of an action that was skipped stay whole, since a revert may be reading them. */
export async function eraseChanges(
  core: Core,
  { changes, othersChanges }: Subject,
  { actions, erased, running, waiting }: Matches,
  save: boolean,
): Promise<number> {
  if (!(await core.schema.knowsChanges())) return 0;
  // An action on many people holds the history of the others too.
  const spared = othersChanges ? sql`and not ${othersChanges}` : NOTHING;
  const targets = Array.from(
    chunks([...actions, ...erased]),
    (ids) => sql`${oneOf('action_id', ids)} ${spared}`,
  );
  if (changes) {
    targets.push(sql`${changes} and not exists (select 1 from rdux_actions
      where rdux_actions.id = rdux_changes.action_id and not ${IS_ERASURE})`);
  }
  let count = 0;
  for (const where of targets) count += await blankChanges(core.database, where, save);
  if (save && running.size + waiting.size === 0)
    for (const where of targets) await forgetKeys(core, where);
  return count;
}
