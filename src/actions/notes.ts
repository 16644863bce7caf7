import type { ActionRecord } from '../record';
import { JsonCopier } from '../sanitize/json-copy';
import { keep, type KeepOptions } from '../sanitize/kept';
import type { Keyring } from '../sanitize/keyring';
import { withGuardedNotes } from '../sanitize/guards';
import { sanitize } from '../sanitize/sanitize';
import { isObject, requireArgument } from '../validation';
import { placeOf, toRecord, type StoredAction } from './table';

type Fields = Record<string, unknown>;

/** What an action has noted, on top of the notes of the attempts before it. */
export class Notes {
  private own: Fields | undefined;
  private readonly earlier: Fields | undefined;

  constructor(
    private readonly id: string,
    private readonly keeping: KeepOptions,
    private readonly keyring: Keyring,
    private readonly previous: StoredAction | undefined,
  ) {
    // A redo starts afresh: what the reverted action noted has been undone.
    if (!previous || previous.status === 'ok' || !isObject(previous.result)) return;
    const noted = Object.entries(this.resultOf(previous) as Fields).filter(
      ([key]) => key !== 'relations' && key !== 'changes',
    );
    if (noted.length > 0) this.earlier = Object.fromEntries(noted);
  }

  get hasOwn(): boolean {
    return this.own !== undefined;
  }

  add(data: unknown): void {
    const copy = new JsonCopier().copyAll(data);
    requireArgument(isObject(copy), '`ctx.note` takes an object.');
    // From now on, errors must not quote its secrets.
    sanitize(copy, this.keeping);
    this.own = { ...this.own, ...copy };
  }

  /** For an action that has succeeded, and so will have no retry. */
  filtered(): Fields | undefined {
    return this.own && (sanitize(this.own, this.keeping).value as Fields);
  }

  /** All of them, as the next attempt will need them. */
  columns(): { result: Fields | null; notesSealed: string | null } {
    if (!this.own && !this.earlier) return { result: null, notesSealed: null };
    const kept = keep({ ...this.earlier, ...this.own }, placeOf('notes', this.id), this.keeping);
    return { result: kept.value as Fields, notesSealed: kept.sealed };
  }

  /** For `ctx.previous`, whose notes are acted on: a marker there must not pass for the value. */
  previousRecord(): ActionRecord | null {
    const { previous } = this;
    if (!previous) return null;
    return withGuardedNotes(
      { ...toRecord(previous), result: this.resultOf(previous) },
      placeOf('notes', previous.id),
    );
  }

  private resultOf({ id, result, notesSealed }: StoredAction): unknown {
    if (notesSealed === null) return result;
    return {
      ...(result as Fields),
      ...(this.keyring.open(notesSealed, placeOf('notes', id)) as Fields),
    };
  }
}
