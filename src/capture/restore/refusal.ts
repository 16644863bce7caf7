// What the database says when it refuses one of an undo's statements.
import { codeOf, messageOf } from '../../errors';
import type { Work } from './work';

const IDENTITY_REFUSED = '428C9';
const SQLITE_OWN = /^(SQLITE_\w+: )?(UNIQUE|CHECK|NOT NULL|FOREIGN KEY) constraint failed/;

export function refusesWrite({ core }: Work, error: unknown): boolean {
  const code = codeOf(error);
  if (core.database.driver.wire.refusedValues(error) || code === IDENTITY_REFUSED) return true;
  // A trigger may choose any code. One of class 40 asks for another try.
  return isRaised(error) && !code.startsWith('40');
}

/** Its words, unless they may quote a kept secret. */
export function wordsOf(work: Work, error: unknown): string {
  const [code, message] = [codeOf(error), messageOf(error)];
  if (code.startsWith('22')) return "a value does not fit its column's type";
  const isTriggers = code.startsWith('SQLITE_') ? !SQLITE_OWN.test(message) : isRaised(error);
  return isTriggers && work.hasKeptColumns
    ? "a trigger's error, which is not shown since it may quote a kept value"
    : message;
}

function isRaised(error: unknown): boolean {
  return (error as { routine?: string } | undefined)?.routine === 'exec_stmt_raise';
}
