import type { ActionRecord } from '../record';
import { printable } from './terminal';

/** One line: time, id, status, name, actor, and the error if there was one. */
export function summaryLine(action: ActionRecord): string {
  const { createdAt, id, status, revertedAt, name, meta, error } = action;
  const cells = [
    createdAt.toISOString(),
    id,
    (revertedAt ? 'reverted' : status).padEnd(11),
    name,
    meta.actorId === undefined || meta.actorId === null ? '' : `by ${meta.actorId}`,
    error?.message.slice(0, 120) ?? '',
  ];
  return printable(cells.filter(Boolean).join('  '));
}

/** Every field that has a value, one below the other. */
export function details(action: ActionRecord): string {
  return Object.entries(action)
    .filter(([, value]) => value !== null)
    .map(([field, value]: [string, unknown]) => {
      const plain = value instanceof Date ? value.toISOString() : value;
      const lines =
        typeof plain === 'string' ? [plain] : JSON.stringify(plain, null, 2).split('\n');
      return field.padEnd(18) + lines.map(printable).join(`\n${' '.repeat(18)}`);
    })
    .join('\n');
}
