// The captured changes of an action and its descendants, in `rdux show`.
import { InvalidArgumentError, Option } from 'commander';
import { familyChanges } from '../capture/read/around';
import type { Change } from '../capture/read/present';
import { hasCode } from '../errors';
import { everyPage, type Page, type PageFilter } from '../history/reader';
import type { ActionRecord } from '../record';
import { engineOf } from '../runtime/create';
import type { Runtime } from '../runtime/types';
import { labelled, line } from './format';
import { write, writeJson } from './terminal';

const LONGEST_VALUE = 200;

export const changesOption = (): Option =>
  new Option('--changes <count>', "how many of an action's row changes to print, or `all`")
    .default(50)
    .argParser((text) => {
      if (text === 'all') return Infinity;
      if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Give a number, or `all`.');
      return Number(text);
    });

export async function writeChanges(runtime: Runtime, id: string, most: number): Promise<void> {
  const hasMore = await eachChange(runtime, id, most, (change) => write(changeText(change, id)));
  if (hasMore)
    await write(labelled('more changes', `See them with: rdux show ${id} --changes all`));
}

/** The record, with `changes` and `moreChanges` where it has any. They are streamed, since they may be many. */
export async function writeJsonWithChanges(
  runtime: Runtime,
  action: ActionRecord,
  most: number,
): Promise<void> {
  const opening = `${JSON.stringify(action, null, 2).slice(0, -2)},\n  "changes": [`;
  let count = 0;
  const hasMore = await eachChange(runtime, action.id, most, (change) =>
    write(`${count++ === 0 ? opening : ','}\n    ${jsonOf(change)}`),
  );
  if (count === 0 && !hasMore) return writeJson(action);
  return write(`${count === 0 ? opening : '\n  '}],\n  "moreChanges": ${hasMore}\n}\n`);
}

/** Says whether there are more than `most`. */
async function eachChange(
  runtime: Runtime,
  actionId: string,
  most: number,
  use: (change: Change) => Promise<void>,
): Promise<boolean> {
  const { core } = engineOf(runtime);
  const page = (filter?: PageFilter): Promise<Page<Change>> =>
    familyChanges(core, actionId, filter);
  let left = most;
  try {
    for await (const change of everyPage(page, { order: 'oldest' })) {
      if (left-- === 0) return true;
      await use(change);
    }
  } catch (error) {
    // A role whose grants are from before there were changes can still show the rest.
    if (left < most || !hasCode(error, 'GRANT_MISSING')) throw error;
    console.error('Changes are left out, since this role may not read them. See `rdux doctor`.');
  }
  return false;
}

function changeText({ type, table, key, before, after, actionId }: Change, shown: string): string {
  const rows = [before, after].flatMap((row) => (row ? new Map(Object.entries(row)) : []));
  const columns = [...new Set(rows.flatMap((row) => [...row.keys()]))].map((column) => {
    const values = rows.map((row) => shortened(jsonOf(row.get(column) ?? null)));
    return labelled('', `  ${column}: ${values.join(' -> ')}`);
  });
  const author = actionId === shown ? [] : [`by child ${actionId ?? ''}`];
  return labelled('change', line(type, table, jsonOf(key), ...author)) + columns.join('');
}

function shortened(text: string): string {
  if (text.length <= LONGEST_VALUE) return text;
  return `${text.slice(0, LONGEST_VALUE).replace(/\p{Surrogate}$/u, '')}… (--json has all of it)`;
}

/** As text, what JSON would refuse, take for null, or list byte by byte. */
function jsonOf(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, name, plain: unknown) {
    const given = this[name];
    if (Buffer.isBuffer(given)) return `\\x${given.toString('hex')}`;
    if (typeof given === 'bigint') return String(given);
    return typeof given === 'number' && !Number.isFinite(given) ? String(given) : plain;
  });
}
