import { defineAction, fail, ok } from 'rdux';
import { z } from 'zod';
import { insertRow, type Task } from '../rows';

const title = z.string().trim().min(1).max(200);

export const createTask = defineAction({
  name: 'task.create',
  input: z.object({ user_id: z.int32(), title }),
  down: 'auto',
  async call(payload, { db }) {
    const task = await insertRow<Task>(db, 'tasks', payload);
    return ok({ task }, { result: { task } });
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
  down: 'auto',
  async call({ id, user_id, ...changes }, { db }) {
    const [task] = await db('tasks')
      .where({ id, user_id })
      // With `user_id`, there is something to set even where the request changes nothing.
      .update({ user_id, ...changes })
      .returning<Task[]>('*');
    if (!task) return fail({ errors: { id: ['is not one of your tasks'] } });
    return ok({ task }, { result: { task } });
  },
});
