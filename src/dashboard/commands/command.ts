import type { RduxErrorCode } from '../../errors';
import type { View } from '../view';

export const LONGEST_REASON = 500;

/** What a button acts on. */
export interface Target {
  id: string;
  /** For an event, which several consumers may be failing on. */
  consumer?: string;
}

export interface Press extends Target {
  meta: { reason: string; via: 'dashboard' };
}

export interface Command {
  label: string;
  section: string;
  verb: string;
  /** The refusal that most records would get, and for which no button is shown at all. */
  hiddenBy?: RduxErrorCode;
  /** Throws the reason why it can't be used. */
  check: (view: View, target: Target) => Promise<unknown>;
  /** Resolves to the path that shows the outcome. */
  run: (view: View, press: Press) => Promise<string>;
}
