// Stands in for an app's module.
import { createRdux, defineAction, defineConsumer, defineProcess, ok } from 'rdux';
import { pinged } from '../delivery/shared';

export const mail = defineAction({ name: 'mail', call: () => ok() });
export const audit = defineConsumer({ name: 'audit', on: [pinged], call() {} });
export const nap = defineProcess({ name: 'nap', steps: [{ sleepMs: 3_600_000 }, mail] });
export const runtime = process.env.RDUX_MODULE && createRdux({ register: [mail, audit, nap] });
