import type { ActionRecord, Change, Runtime } from 'rdux';

/** What one user has done to a task, newest first, each with `{ status: ['open', 'done'] }` and the like. */
export async function taskHistory(
  { actions, changes }: Runtime,
  id: string,
  actorId: number | undefined,
): Promise<ActionRecord[]> {
  const history: ActionRecord[] = [];
  for (const action of (await actions.find({ resource: { type: 'tasks', id }, actorId })).items) {
    const [change] = (await changes.find({ table: 'tasks', key: id, actionId: action.id })).items;
    history.push({ ...action, result: change && summaryOf(change) });
  }
  // Before the table was captured, its rows were tracked under this name.
  const tracked = await actions.find({ resource: { type: 'task', id }, actorId });
  return [...history, ...tracked.items];
}

function summaryOf({ key, before, after }: Change): object {
  const task = `task#${String(key.id)}`;
  const pairs = Object.keys({ ...before, ...after }).map((column): [string, unknown[]] => [
    column,
    [before?.[column] ?? null, after?.[column] ?? null],
  ]);
  return {
    relations: { [task]: key.id as number },
    changes: { [task]: Object.fromEntries(pairs) },
  };
}
