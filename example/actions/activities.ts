import { defineAction, fail, ok } from 'rdux';
import { z } from 'zod';
import { insertRow, type Activity } from '../rows';

const onTask = z.object({ user_id: z.int32(), task_id: z.int32() });

export const createActivity = defineAction({
  name: 'activity.create',
  input: onTask,
  down: 'auto',
  async call({ user_id, task_id }, { db }) {
    if (!(await db('tasks').where({ id: task_id, user_id }).first())) {
      return fail({ errors: { task_id: ['is not one of your tasks'] } });
    }
    const started_at = new Date().toISOString();
    const activity = await insertRow<Activity>(db, 'activities', { user_id, task_id, started_at });
    return ok({ activity });
  },
});

export const stopActivity = defineAction({
  name: 'activity.stop',
  down: 'auto',
  async call({ id }: Activity, { db }) {
    await db('activities').where({ id }).update({ stopped_at: new Date().toISOString() });
    return ok();
  },
});

/** If the new activity can't start, the old one is not stopped either. An undo takes back both. */
export const switchActivity = defineAction({
  name: 'activity.switch',
  input: onTask,
  down: 'auto',
  async call(payload, { db, perform }) {
    const { user_id } = payload;
    const current = await db<Activity>('activities').where({ user_id, stopped_at: null }).first();
    if (current) await perform(stopActivity, current);
    const created = await perform(createActivity, payload);
    return created.ok ? ok(created.val, { result: created.val }) : fail(created.val);
  },
});
