// Stands in for the module of an app with processes.
import { createRdux } from 'rdux';
import { processes } from '../dashboard/waiting-work';

console.log('The app has loaded.');

export const workOptions = { pollMs: 20 };
export const runtime = createRdux({ register: processes });
