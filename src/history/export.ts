import { types } from 'node:util';
import type { ActionRecord } from '../record';

export const EXPORT_FORMATS = ['ndjson', 'csv'] as const;

export type ExportFormat = (typeof EXPORT_FORMATS)[number];

const COLUMNS = [
  'id',
  'name',
  'status',
  'actorId',
  'createdAt',
  'finishedAt',
  'revertedAt',
  'parentId',
  'processId',
  'originId',
  'payload',
  'payloadSanitized',
  'result',
  'error',
  'meta',
  'downPayload',
] as const;

const JSON_COLUMNS = new Set<string>(['payload', 'result', 'error', 'meta', 'downPayload']);

/** One line for each record, made as it is read. */
export async function* exportLines(
  records: AsyncIterable<ActionRecord>,
  format: ExportFormat,
): AsyncGenerator<string> {
  // Held back until the first read has worked, so that a bad filter leaves no output.
  let header = format === 'csv' ? `\uFEFF${COLUMNS.join(',')}\r\n` : '';
  for await (const record of records) {
    yield header + (format === 'csv' ? csvLine(record) : `${JSON.stringify(record)}\n`);
    header = '';
  }
  if (header) yield header;
}

function csvLine(record: ActionRecord): string {
  const fields = { ...record, actorId: record.meta.actorId };
  const cells = COLUMNS.map((column) => {
    const value: unknown = fields[column];
    if (value === null || value === undefined) return '';
    if (types.isDate(value)) return value.toISOString();
    return csvCell(
      typeof value === 'string' && !JSON_COLUMNS.has(column) ? value : JSON.stringify(value),
    );
  });
  return `${cells.join(',')}\r\n`;
}

/** A spreadsheet runs a cell that starts like a formula, unless an apostrophe marks it as text. */
function csvCell(text: string): string {
  const inert = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}
