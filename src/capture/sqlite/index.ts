import type { Triggers } from '../types';

export const sqliteTriggers = {} as Triggers;
