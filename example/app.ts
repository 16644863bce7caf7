import express, { type Express, type NextFunction, type Request, type Response } from 'express';
import rdux, { RduxError, type Runtime } from 'rdux';
import { dashboard } from 'rdux/dashboard';
import { createUser } from './actions/users';
import { billingRoutes } from './routes/billing';
import { customerRoutes } from './routes/customers';
import { bodyOf, respond, signIn } from './routes/http';
import { subscriptionRoutes } from './routes/subscriptions';
import { taskRoutes } from './routes/tasks';
import { undoRoutes } from './routes/undo';

export function createApp(runtime: Runtime): Express {
  const app = express();
  app.use(express.json(), rdux({ runtime }));

  // The server listens on loopback only. A real app checks the signed-in user's role here.
  const authorize = (req: Request): boolean => ['127.0.0.1', 'localhost'].includes(req.hostname);
  app.use('/rdux', dashboard({ runtime, authorize, readOnly: false, actor: () => 'support' }));

  app.post('/users', async (req, res) => {
    respond(res, await req.perform(createUser, bodyOf(req)), 201);
  });
  app.use(subscriptionRoutes);
  app.use(signIn, taskRoutes, undoRoutes, billingRoutes);
  app.use('/customers', customerRoutes);

  app.use((error: unknown, _req: Request, res: Response, _next: NextFunction) => {
    const { status = 500, message } = error as { status?: number; message: string };
    if (error instanceof RduxError)
      res.status(status).json({ code: error.code, error: message, conflicts: error.conflicts });
    // Another error's message may quote a card number. Its record has it filtered.
    else
      res.status(status).json({ error: status < 500 ? 'Bad request.' : 'It failed. See /rdux.' });
  });
  return app;
}
