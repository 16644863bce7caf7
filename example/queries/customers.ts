import { defineQuery, ok } from 'rdux';

/** Reads the table that the `customer.summaries` consumer keeps. */
export const listCustomerSummaries = defineQuery({
  name: 'customer.summaries',
  call: async (_payload: undefined, { db }) =>
    ok({
      summaries: await db<{ customer_id: string }>('customer_summaries').orderBy('customer_id'),
    }),
});
