import type { Triggers } from '../types';

export const postgresTriggers = {} as Triggers;
