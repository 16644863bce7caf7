import type { Scope } from '../transactions/scope';

/**
 * Where one action stands. Only the recorder moves it on.
 *
 *     new → claimed → performing → ended
 *              ↑_____ a conflict _____|
 */
export interface State {
  readonly stage: Stage;
  /** A `running` record is in the table. */
  readonly recorded: boolean;
  /** The performer has been called. */
  readonly called: boolean;
  /** The transaction or savepoint in which it performs, where it has one. */
  readonly scope?: Scope;
}

type Stage = 'new' | 'claimed' | 'performing' | 'ended';

export type Move =
  | { to: 'claimed'; recorded: boolean }
  | { to: 'performing'; scope: Scope | undefined }
  | { to: 'ended' };

export const NEW: State = { stage: 'new', recorded: false, called: false };

const COMES_AFTER: Record<Move['to'], Stage[]> = {
  claimed: ['new', 'ended'],
  // An action with no transaction of its own performs on in the one that writes its outcome.
  performing: ['claimed', 'performing'],
  // Its commit can still fail once it has ended.
  ended: ['claimed', 'performing', 'ended'],
};

export function next({ stage, recorded, called, scope }: State, move: Move): State {
  if (!COMES_AFTER[move.to].includes(stage)) {
    throw new Error(`An action can't go from '${stage}' to '${move.to}'.`);
  }
  switch (move.to) {
    case 'claimed':
      return { stage: move.to, recorded: move.recorded, called };
    case 'performing':
      return { stage: move.to, recorded, called: true, scope: move.scope };
    case 'ended':
      return { stage: move.to, recorded, called, scope };
  }
}
