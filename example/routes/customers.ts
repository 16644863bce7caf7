import { Router } from 'express';
import { createCustomer, deleteCustomer, lockCustomer, updateCustomer } from '../actions/customers';
import { customers } from '../customers';
import { listCustomerSummaries } from '../queries/customers';
import { bodyOf, respond } from './http';

export const customerRoutes = Router()
  .get('/', async (req, res) => {
    respond(res, await req.perform(listCustomerSummaries));
  })
  .post('/', async (req, res) => {
    respond(res, await req.perform(createCustomer, bodyOf(req)), 201);
  })
  .get('/:id', async (req, res) => {
    const { id } = req.params;
    const at = req.query.at as string | undefined;
    const entity = req.rdux.entity(customers);
    const customer = await (at === undefined ? entity.get(id) : entity.reproject(id, { at }));
    if (customer && !customer.deleted_at) res.json({ customer });
    else res.status(404).json({ error: 'There is no such customer.' });
  })
  .patch('/:id', async (req, res) => {
    respond(res, await req.perform(updateCustomer, bodyOf(req, req.params)));
  })
  .post('/:id/lock', async (req, res) => {
    respond(res, await req.perform(lockCustomer, req.params));
  })
  .delete('/:id', async (req, res) => {
    respond(res, await req.perform(deleteCustomer, req.params));
  });
