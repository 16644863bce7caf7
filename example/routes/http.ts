import type { NextFunction, Request, Response } from 'express';
import type { PerformOptions } from 'rdux';
import type { User } from '../rows';

declare module 'express-serve-static-core' {
  interface Request {
    user?: User;
  }
}

/** Stands in for real authentication. */
export async function signIn(req: Request, res: Response, next: NextFunction): Promise<void> {
  const id = Number(/^\d{1,9}$/.exec(req.get('x-user-id') ?? '')?.[0] ?? 0);
  req.user = await req.rdux.db<User>('users').where({ id }).first();
  if (req.user) next();
  else res.status(401).json({ error: 'Send the id of a user in X-User-Id.' });
}

export const streamOf = (req: Request): string => `user:${req.user?.id ?? ''}`;

/** Sets `user_id`, and puts the action on the user's own undo stack. */
export function undoable(req: Request): PerformOptions<{ user: User | undefined }> {
  return { records: { user: req.user }, meta: { stream: streamOf(req) } };
}

/** The body is whatever the client sent, and the action's schema decides. */
export const bodyOf = <Payload>(req: Request, extra: object = {}): Payload =>
  ({ ...req.body, ...extra }) as Payload;

export function respond(
  res: Response,
  result: { ok: boolean | null; val: unknown },
  status = 200,
): void {
  res.status(result.ok ? status : 422).json(result.val ?? {});
}
