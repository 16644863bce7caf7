// Stands in for an app's module.
import { createRdux, defineReactor } from 'rdux';
import { pinged } from '../delivery/shared';
import { definitions } from '../entities/shared';
import { sleep } from '../support/helpers';

const slow = defineReactor({
  name: 'slow',
  on: [pinged],
  call: () => (console.log('job started'), sleep(300)),
});

export const register = [...definitions, slow];
export const workOptions = { pollMs: 20 };
export const runtime = process.env.RDUX_MODULE && createRdux({ register });
