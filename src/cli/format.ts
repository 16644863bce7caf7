import { types } from 'node:util';
import type { ProcessWithStanding, Standing } from '../processes/standing';
import type { ActionRecord, StoredError } from '../record';
import { withCauses } from '../sanitize/stored-error';
import { printable } from './terminal';

const LABEL_WIDTH = 18;

type Summarised = Pick<ActionRecord, 'createdAt' | 'id' | 'name' | 'meta' | 'error'>;

/** One line: time, id, status, name, actor, what it waits for, and the error if there was one. */
function summary(record: Summarised, status: string, wait: string): string {
  const { createdAt, id, name, meta, error } = record;
  const actor = meta.actorId === undefined || meta.actorId === null ? '' : `by ${meta.actorId}`;
  return line(createdAt.toISOString(), id, status.padEnd(11), name, actor, wait, errorText(error));
}

export function actionLine(action: ActionRecord, wait = ''): string {
  return summary(action, action.revertedAt ? 'reverted' : action.status, wait);
}

export function processLine({ record, standing }: ProcessWithStanding): string {
  return summary(record, record.status, standing ? standingText(standing) : '');
}

export function standingText({ text, time, isOverdue }: Standing): string {
  return [text, time?.toISOString(), isOverdue && '(overdue)'].filter(Boolean).join(' ');
}

export function errorText(error: StoredError | null): string {
  const mark = error?.code === 'TIMED_OUT' ? 'TIMED_OUT ' : '';
  return mark + (error ? withCauses(error).slice(0, 120) : '');
}

/** Leaves out the empty cells. */
export function line(...cells: string[]): string {
  return printable(cells.filter(Boolean).join('  '));
}

/** A line that goes on from `details`. */
export function labelled(label: string, text: string): string {
  return `${label.padEnd(LABEL_WIDTH)}${printable(text)}\n`;
}

/** Every field that has a value, one below the other. */
export function details(record: object): string {
  return Object.entries(record)
    .filter(([, value]) => value !== null)
    .flatMap(([field, value]: [string, unknown]) => {
      const plain = types.isDate(value) ? value.toISOString() : value;
      const lines =
        typeof plain === 'string' ? [plain] : JSON.stringify(plain, null, 2).split('\n');
      return lines.map((text, index) => labelled(index === 0 ? field : '', text));
    })
    .join('');
}
