import type { Dialect } from '../sql/dialect';
import { postgresTriggers } from './postgres';
import { sqliteTriggers } from './sqlite';
import type { Triggers } from './types';

export function triggersFor({ name }: Dialect): Triggers {
  return name === 'postgres' ? postgresTriggers : sqliteTriggers;
}
