import { defineConsumer, defineReactor } from 'rdux';
import { customerCreated, customers } from './customers';

// Both can be called twice for one event, so both write in a way that can be repeated.

export const sendWelcome = defineReactor({
  name: 'customer.welcome',
  on: [customerCreated],
  call: ({ id, data }, { db }) =>
    db('messages')
      .insert({ event_id: id, recipient: data.email, body: `Welcome, ${data.name}!` })
      .onConflict('event_id')
      .ignore(),
});

export const customerSummaries = defineConsumer({
  name: 'customer.summaries',
  on: [customers],
  concurrency: 4,
  call: ({ entityId, version, name }, { db }) =>
    db('customer_summaries')
      .insert({ customer_id: entityId, changes: version, last_change: name })
      .onConflict('customer_id')
      .merge(),
});
