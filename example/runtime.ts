import { createRdux } from 'rdux';
import config from '../knexfile';
import { definitions } from './definitions';

// A real app has no fallback: it takes the key from its secret store.
const key =
  process.env.RDUX_KEY ?? Buffer.from('example key, not for real data!!').toString('base64');

export const runtime = createRdux({
  knex: config,
  register: definitions,
  keys: [{ id: 'example', key }],
});
