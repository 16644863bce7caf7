import { defineQuery, ok } from 'rdux';
import { z } from 'zod';
import type { Task } from '../rows';

export const listTasks = defineQuery({
  name: 'task.list',
  input: z.object({ user_id: z.int32(), status: z.enum(['open', 'done']).optional() }),
  call: async (filter, { db }) =>
    ok({ tasks: await db<Task>('tasks').where(filter).orderBy('id') }),
});
