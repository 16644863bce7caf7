// The source of a capture migration. Names come from the database, so each is quoted or escaped.
import type { CaptureOptions } from '../../capture/types';
import { migrationText } from '../migration-text';
import type { Style } from '../project';
import { printable } from '../terminal';

/** One table in the migration, with names as the app's Knex takes them. */
export interface Entry {
  table: string;
  /** False leaves it out. */
  options: CaptureOptions | false;
  /** What `down` goes back to. Undefined for a table that is uncovered. */
  earlier?: CaptureOptions | false;
  comments: string[];
}

export function captureMigration(style: Style, entries: Entry[]): string {
  const fresh = entries.filter(({ earlier }) => earlier === undefined);
  const restored = entries.flatMap(({ table, earlier }) =>
    earlier === undefined ? [] : { table, options: earlier, comments: [] },
  );
  const uncapture = uncaptureCall(fresh.map(({ table }) => table));
  const down = [fresh.length > 0 && uncapture, restored.length > 0 && captureCall(restored)];
  return migrationText(style, `captureTables${fresh.length > 0 ? ', uncaptureTables' : ''}`, {
    up: captureCall(entries),
    down: down.filter(Boolean).join('\n'),
  });
}

/** Whether a migration's source seems to give this table to `captureTables`. */
export function namesForCapture(source: string, table: string): boolean {
  const [, ...calls] = source.split(/\bcaptureTables\s*\(/);
  const keys = [keyOf(table), quoted(table), JSON.stringify(table)].map((key) =>
    key.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'),
  );
  const entry = new RegExp(`(^|[{,])\\s*(${keys.join('|')})\\s*:`, 'm');
  return calls.some((call) => entry.test(call));
}

export function listOf(names: readonly string[]): string {
  return `[${names.map(quoted).join(', ')}]`;
}

function captureCall(entries: Entry[]): string {
  const lines = entries.flatMap(({ table, options, comments }) => [
    ...comments.map((comment) => `// ${inOneLine(comment)}`),
    `${keyOf(table)}: ${options && optionsText(options)},`,
  ]);
  return `  await captureTables(knex, {\n${lines.map((line) => `    ${line}\n`).join('')}  });`;
}

function uncaptureCall(tables: string[]): string {
  const short = listOf(tables);
  const long = `[\n${tables.map((table) => `    ${quoted(table)},\n`).join('')}  ]`;
  return `  await uncaptureTables(knex, ${short.length <= 48 ? short : long});`;
}

function optionsText({ hide, keep, ignore, strict }: CaptureOptions): string {
  const members = Object.entries({ hide, keep, ignore }).flatMap(([option, columns]) =>
    columns?.length ? `${option}: ${listOf(columns)}` : [],
  );
  if (strict) members.push('strict: true');
  return members.length > 0 ? `{ ${members.join(', ')} }` : '{}';
}

function keyOf(name: string): string {
  // Written in any other way, it would set the object's prototype.
  if (name === '__proto__') return `[${quoted(name)}]`;
  return /^[a-z_]\w*$/i.test(name) ? name : quoted(name);
}

function quoted(text: string): string {
  return `'${inOneLine(text.replace(/['\\]/g, '\\$&'))}'`;
}

/** To JavaScript, the Unicode separators end a line too. */
function inOneLine(text: string): string {
  return printable(text).replaceAll('\u2028', '\\u2028').replaceAll('\u2029', '\\u2029');
}
