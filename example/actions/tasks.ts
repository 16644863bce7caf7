import { defineAction, fail, ok } from 'rdux';
import { z } from 'zod';
import { insertRow, type Task } from '../rows';

const title = z.string().trim().min(1).max(200);

export const createTask = defineAction({
  name: 'task.create',
  input: z.object({ user_id: z.int32(), title }),
  async call(payload, { db, track, previous }) {
    // A redo brings the task back under its old id, which later actions in the stream refer to.
    const earlier = previous?.downPayload as { id: number } | null | undefined;
    const task = await insertRow<Task>(db, 'tasks', { ...payload, ...earlier });
    track('task', { after: task });
    return ok({ task }, { downPayload: { id: task.id } });
  },
  async down({ id }, { db, track }) {
    track('task', { before: await db<Task>('tasks').where({ id }).first() });
    await db('tasks').where({ id }).delete();
  },
});

export const updateTask = defineAction({
  name: 'task.update',
  input: z.object({
    user_id: z.int32(),
    id: z.coerce.number().pipe(z.int32()),
    title: title.optional(),
    status: z.enum(['open', 'done']).optional(),
  }),
  async call({ id, user_id, ...changes }, { db, track }) {
    const before = await db<Task>('tasks').where({ id, user_id }).first();
    if (!before) return fail({ errors: { id: ['is not one of your tasks'] } });
    const task = { ...before, ...changes };
    await db('tasks').where({ id }).update(task);
    track('task', { before, after: task });
    return ok({ task }, { downPayload: before });
  },
  async down(task, { db, track }) {
    track('task', { before: await db<Task>('tasks').where({ id: task.id }).first(), after: task });
    await db('tasks').where({ id: task.id }).update(task);
  },
});
