// An error of the app's or the database's may quote an old value, and whoever called may store it.
// So these say what went wrong in words of their own, and have no cause.
import { types } from 'node:util';
import { conflictIn } from '../../drivers/failures';
import { codeOf, messageOf, RduxError } from '../../errors';
import type { Database } from '../../transactions/database';

export function cannotRedact(reason: string): RduxError {
  return new RduxError('INVALID_ARGUMENT', `Nothing was redacted: ${reason}`);
}

/** For a throw in an event's upcast, schema or `apply`. */
export function choked(event: { id: string; name: string }, error: unknown): RduxError {
  if (error instanceof RduxError && error.code === 'NEWER_EVENT') return error;
  return cannotRedact(
    `the code of '${event.name}' throws ${kindOf(error)} on event ${event.id}. ` +
      'Give values that its `upcast` and `apply` can take.',
  );
}

export function withoutValues({ driver: { wire } }: Database, error: unknown): unknown {
  if (error instanceof RduxError || conflictIn(error) || wire.classify(error)) return error;
  if (!wire.refusedValues(error))
    return cannotRedact(
      `replaying or saving the row throws ${kindOf(error)}. Try \`reproject\` to see it.`,
    );
  const { constraint, column } = error as { constraint?: string; column?: string };
  const onSqlite = /\b(UNIQUE|NOT NULL|CHECK|FOREIGN KEY) constraint failed.*/.exec(
    messageOf(error),
  );
  const rule = onSqlite?.[0] ?? [codeOf(error), constraint ?? column].join(' ').trim();
  return cannotRedact(
    `the database refuses the new values (${rule}). A unique column needs another for each row, ` +
      'and one that is `not null` needs a value.',
  );
}

function kindOf(error: unknown): string {
  return types.isNativeError(error) ? [error.name, codeOf(error)].join(' ').trim() : 'a value';
}
