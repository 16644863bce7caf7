import { defineAction, fail, ok } from 'rdux';
import { z } from 'zod';
import { insertRow, undoStep, type User } from '../rows';

export const newUser = z.object({ email: z.email(), name: z.string().min(1).max(100) });

export const createUser = defineAction({
  name: 'user.create',
  input: newUser,
  async call(payload, { db }) {
    if (await db('users').where({ email: payload.email }).first()) {
      return fail({ errors: { email: ['is taken'] } });
    }
    return ok(await insertRow<User>(db, 'users', payload), { downPayload: {} });
  },
  down: undoStep('users'),
});
