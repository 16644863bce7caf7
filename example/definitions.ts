import type { Definition } from 'rdux';
import * as activities from './actions/activities';
import { chargeCard } from './actions/billing';
import * as customerActions from './actions/customers';
import * as tasks from './actions/tasks';
import { customerCreated, customerDeleted, customerLocked, customerUpdated } from './customers';
import * as followers from './followers';
import { subscribe } from './subscribe';

// Listed, so that a process that has just started can revert, resume and replay them.
export const definitions: Definition[] = [
  ...[activities, customerActions, tasks, followers].flatMap((module) =>
    Object.values<Definition>(module),
  ),
  chargeCard,
  subscribe,
  customerCreated,
  customerUpdated,
  customerLocked,
  customerDeleted,
];
