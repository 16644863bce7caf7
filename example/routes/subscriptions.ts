import { Router, type Request } from 'express';
import { RduxError, type ProcessRecord } from 'rdux';
import { z } from 'zod';
import { confirmPayment } from '../actions/subscriptions';
import { subscribe } from '../subscribe';
import { bodyOf, respond } from './http';

const paymentEvent = z.object({ id: z.string().min(1), reference: z.string(), paid: z.boolean() });

function progressOf({ id, status, wakeAt }: ProcessRecord): object {
  return { id, status, payBy: wakeAt };
}

/** `cancel` would end any work with this id, so these routes first see that it is a subscription. */
async function findSubscription(req: Request, id: string): Promise<ProcessRecord> {
  const process = await req.rdux.processes.get(id);
  if (process?.name === subscribe.name) return process;
  throw new RduxError('NOT_FOUND', 'There is no such subscription.');
}

// Whoever subscribes has no account yet. A real app would keep the id in their session.
export const subscriptionRoutes = Router()
  .post('/subscriptions', async (req, res) => {
    const options = { idempotencyKey: req.get('idempotency-key') };
    const outcome = await req.rdux.start(subscribe, bodyOf(req), options);
    if (outcome.ok === null) res.status(202).json(progressOf(outcome.process));
    else if (outcome.process?.status === 'cancelled')
      res.status(409).json(progressOf(outcome.process));
    else respond(res, outcome, 201);
  })
  .get('/subscriptions/:id', async (req, res) => {
    res.json(progressOf(await findSubscription(req, req.params.id)));
  })
  .delete('/subscriptions/:id', async (req, res) => {
    const { id } = await findSubscription(req, req.params.id);
    const { status } = await req.rdux.cancel(id);
    res.json({ id, status });
  })
  .post('/webhooks/payments', async (req, res) => {
    // A real app checks the provider's signature here.
    const event = paymentEvent.safeParse(req.body).data;
    if (!event) return void res.status(400).json({ error: 'Send `id`, `reference` and `paid`.' });
    const { id } = await findSubscription(req, event.reference);
    // Providers send an event more than once. The key makes it count once.
    const options = { idempotencyKey: event.id };
    const { status } = await req.rdux.signal(id, confirmPayment, { paid: event.paid }, options);
    res.json({ status });
  });
