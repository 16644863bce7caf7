import { defineAction, fail, ok } from 'rdux';
import { z } from 'zod';
import { insertRow, type Activity } from '../rows';

const onTask = z.object({ user_id: z.int32(), task_id: z.int32() });

export const createActivity = defineAction({
  name: 'activity.create',
  input: onTask,
  async call({ user_id, task_id }, { db, track }) {
    if (!(await db('tasks').where({ id: task_id, user_id }).first())) {
      return fail({ errors: { task_id: ['is not one of your tasks'] } });
    }
    const started_at = new Date().toISOString();
    const activity = await insertRow<Activity>(db, 'activities', { user_id, task_id, started_at });
    track('activity', { after: activity });
    return ok({ activity }, { downPayload: { id: activity.id } });
  },
  down: ({ id }, { db }) => db('activities').where({ id }).delete(),
});

export const stopActivity = defineAction({
  name: 'activity.stop',
  async call(before: Activity, { db, track }) {
    const stopped_at = new Date().toISOString();
    await db('activities').where({ id: before.id }).update({ stopped_at });
    track('activity', { before, after: { ...before, stopped_at } });
    return ok(undefined, { downPayload: { id: before.id } });
  },
  down: ({ id }, { db }) => db('activities').where({ id }).update({ stopped_at: null }),
});

/** If the new activity can't start, the old one is not stopped either. */
export const switchActivity = defineAction({
  name: 'activity.switch',
  input: onTask,
  async call(payload, { db, perform }) {
    const { user_id } = payload;
    const current = await db<Activity>('activities').where({ user_id, stopped_at: null }).first();
    if (current) await perform(stopActivity, current);
    const created = await perform(createActivity, payload);
    return created.ok ? ok(created.val, { downPayload: {} }) : fail(created.val);
  },
  down: (_downPayload, { revertNested }) => revertNested(),
});
