import { defineAction, ok } from 'rdux';
import { z } from 'zod';
import {
  contact,
  customerCreated,
  customerDeleted,
  customerLocked,
  customerUpdated,
  newCustomer,
} from '../customers';

const byId = z.object({ id: z.coerce.number().int() });

export const createCustomer = defineAction({
  name: 'customer.create',
  input: newCustomer,
  async call(data, { emit }) {
    const { entity } = await emit(customerCreated, { data });
    return ok({ customer: entity }, { downPayload: { id: entity.id } });
  },
  // History is never rewritten: an undo is one more event.
  down: ({ id }, { emit }) => emit(customerDeleted, { id }),
});

export const updateCustomer = defineAction({
  name: 'customer.update',
  input: byId.extend(contact.partial().shape),
  call: async ({ id, ...data }, { emit }) =>
    ok({ customer: (await emit(customerUpdated, { id, data })).entity }),
});

export const lockCustomer = defineAction({
  name: 'customer.lock',
  input: byId,
  call: async ({ id }, { emit }) => ok({ customer: (await emit(customerLocked, { id })).entity }),
});

export const deleteCustomer = defineAction({
  name: 'customer.delete',
  input: byId,
  call: async ({ id }, { emit }) => ok({ customer: (await emit(customerDeleted, { id })).entity }),
});
