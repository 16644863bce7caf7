import { Router } from 'express';
import { chargeCard } from '../actions/billing';
import { bodyOf, respond } from './http';

export const billingRoutes = Router()
  .post('/charges', async (req, res) => {
    const options = { records: { user: req.user }, idempotencyKey: req.get('idempotency-key') };
    respond(res, await req.perform(chargeCard, bodyOf(req), options), 201);
  })
  .post('/charges/retry', async (req, res) => {
    const mine = { name: chargeCard.name, actorId: req.user?.id, limit: 1 };
    const [latest] = (await req.rdux.actions.find(mine)).items;
    if (latest) respond(res, await req.rdux.retry(latest.id), 201);
    else res.status(404).json({ error: 'You have no charge to retry.' });
  });
