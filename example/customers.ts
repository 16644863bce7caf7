import { defineEntity, defineEvent } from 'rdux';
import { z } from 'zod';

export interface Customer {
  id: number;
  name: string;
  email: string;
  tax_id: string | null;
  locked: boolean;
  deleted_at: Date | null;
}

export const customers = defineEntity<Customer>({
  name: 'customer',
  table: 'customers',
  ignore: ['last_seen_at'],
  timestamps: true,
});

export const contact = z.object({ name: z.string().min(1).max(100), email: z.email() });
export const newCustomer = contact.extend({ tax_id: z.string().max(30).optional() });

const exists = (customer: Customer | null): boolean => customer?.deleted_at === null;
const isOpen = (customer: Customer | null): boolean => exists(customer) && !customer?.locked;

export const customerCreated = defineEvent({
  entity: customers,
  name: 'customer.created',
  data: newCustomer,
  encrypt: ['tax_id'],
  canApply: (customer) => customer === null,
});

export const customerUpdated = defineEvent({
  entity: customers,
  name: 'customer.updated',
  data: contact.partial(),
  canApply: isOpen,
});

export const customerLocked = defineEvent({
  entity: customers,
  name: 'customer.locked',
  canApply: isOpen,
  apply: () => ({ locked: true }),
});

export const customerDeleted = defineEvent({
  entity: customers,
  name: 'customer.deleted',
  canApply: exists,
  apply: (_customer, _data, event) => ({ deleted_at: event.createdAt }),
});
