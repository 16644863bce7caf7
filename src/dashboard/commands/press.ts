import type { Response } from 'express';
import { hasCode } from '../../errors';
import { conflictsCard } from '../changes/conflicts';
import { isSameOrigin } from '../guards';
import { problem, send } from '../responses';
import type { View } from '../view';
import { COMMANDS } from './all';
import { withoutOwnId } from './button';
import { LONGEST_REASON } from './command';

export const PRESS_ROUTE = '/:section/:id/:verb';

/** Every button's form comes here, so that none can be without the guards. */
export async function press(view: View, res: Response): Promise<void> {
  const refuse = (status: number, message: string): void =>
    send(view, res, problem(status, message));
  const command = Object.values(COMMANDS).find(
    ({ section, verb }) => section === view.param('section') && verb === view.param('verb'),
  );
  if (!command) return refuse(404, 'There is no such page.');
  if (view.readOnly) return refuse(403, 'This dashboard is read-only.');
  if (!isSameOrigin(view.req))
    return refuse(403, "Changes can only be made from the dashboard's own pages.");
  const reason = field(view, 'reason')?.trim() ?? '';
  if (reason === '' || reason.length > LONGEST_REASON)
    return refuse(400, `Give a reason of 1 to ${LONGEST_REASON} characters.`);

  const target = { id: view.param('id'), consumer: field(view, 'consumer') };
  try {
    await command.check(view, target);
    const path = await command.run(view, { ...target, meta: { reason, via: 'dashboard' } });
    res.redirect(303, view.url(path));
  } catch (error) {
    if (!hasCode(error, 'REVERT_CONFLICT')) throw error;
    const back = view.link('Go back.', `/${command.section}/${encodeURIComponent(target.id)}`);
    const { body, ...page } = problem(error.status, withoutOwnId(error.message, target.id), [
      'Nothing was changed. ',
      back,
    ]);
    send(view, res, { ...page, body: [body, await conflictsCard(view, error.conflicts ?? [])] });
  }
}

function field({ req }: View, name: string): string | undefined {
  const value = (req.body as Record<string, unknown> | undefined)?.[name];
  return typeof value === 'string' ? value : undefined;
}
