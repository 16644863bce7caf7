// Decides which tables go into the migration.
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { Core } from '../../actions/core';
import { RduxError } from '../../errors';
import { normalizeKey } from '../../sanitize/secret-keys';
import { requireArgument } from '../../validation';
import { pendingMigrations } from '../inspection';
import type { Project } from '../project';
import { counted } from '../terminal';
import { capturingEntry, defaultEntry, obstacleIn } from './entries';
import { findTables, nameForKnex } from './tables';
import { namesForCapture, type Entry } from './text';

export interface Plan {
  entries: Entry[];
  /** For the user to read. */
  notes: string[];
}

const UNCHECKED = 'The migration fails unless it then exists, with a primary key.';

export async function planForAll(core: Core, project: Project): Promise<Plan> {
  const pending = await pendingMigrations(core, project);
  const { entries, notes }: Plan = { entries: [], notes: [] };
  for (const table of await findTables(core)) {
    const name = nameForKnex(core, table.name);
    if (table.stale)
      notes.push(`The triggers of '${table.name}' are stale. Name it to make them again.`);
    if (table.coverage !== 'uncovered') continue;
    const file = capturingFile(pending, name ?? table.name, table.name);
    if (file) notes.push(awaited(table.name, file));
    else if (name && isLedger(project, name))
      entries.push({
        table: name,
        options: false,
        comments: ["Left out, since it is Knex's own."],
      });
    else if (name) entries.push(defaultEntry(core, table, name));
    else
      notes.push(`'${table.name}' is passed over: Knex's \`wrapIdentifier\` maps no name to it.`);
  }
  if (pending.length > 0) {
    const what = counted(pending.length, 'migration has', 'migrations have');
    notes.push(`${what} yet to run. For tables that are made there, run this again afterwards.`);
  }
  return { entries, notes };
}

export async function planForNamed(core: Core, project: Project, names: string[]): Promise<Plan> {
  const pending = await pendingMigrations(core, project);
  const { entries, notes }: Plan = { entries: [], notes: [] };
  const seen = new Set<string>();
  for (const given of names) {
    const [table] = await findTables(core, given);
    const name = (table && nameForKnex(core, table.name)) ?? given;
    if (seen.has(name)) continue;
    seen.add(name);

    const file = capturingFile(pending, given, name, table?.name ?? name);
    const obstacle = table ? obstacleIn(table) : 'there is no such table';
    if (file) notes.push(awaited(given, file));
    else if (table && !obstacle) entries.push(capturingEntry(core, table, name));
    else {
      // A migration that has yet to run may make the table, or its key.
      const maker =
        table?.coverage !== 'captured' && pending.findLast((one) => mentions(one, given));
      requireArgument(maker, `Can't capture '${given}': ${obstacle ?? ''}.`);
      notes.push(
        `'${given}' is not checked, since ${basename(maker)} has yet to run. ${UNCHECKED}`,
      );
      const earlier = table?.coverage === 'left out' ? false : undefined;
      entries.push({ table: name, options: {}, earlier, comments: [] });
    }
  }
  return { entries, notes };
}

/** With no database to ask, the migrations' text is all that there is to go by. */
export function planUnseen(project: Project, names: string[], why: string): Plan {
  requireArgument(
    names.length > 0,
    `${why} The tables can't be listed without the database, so name them.`,
  );
  for (const name of names) {
    const file = capturingFile(project.migrationFiles, name);
    if (!file) continue;
    const risk = `'${name}' is in ${basename(file)}, and its options would be lost without the database.`;
    throw new RduxError('DATABASE_UNAVAILABLE', `${why} ${risk}`);
  }
  return {
    entries: [...new Set(names)].map((table) => ({ table, options: {}, comments: [] })),
    notes: [why, ...names.map((name) => `'${name}' is not checked. ${UNCHECKED}`)],
  };
}

function isLedger({ config }: Project, table: string): boolean {
  const ledger = config?.migrations?.tableName?.split('.').at(-1);
  return !!ledger && [ledger, `${ledger}_lock`].includes(table.split('.').at(-1) as string);
}

function capturingFile(files: string[], ...spellings: string[]): string | undefined {
  return files.findLast((file) => {
    const source = readFileSync(file, 'utf8');
    return spellings.some((name) => namesForCapture(source, name));
  });
}

function awaited(table: string, file: string): string {
  return `'${table}' is in ${basename(file)}, which has yet to run.`;
}

/** As a word of its own, however the app's Knex spells it. */
function mentions(file: string, table: string): boolean {
  const source = readFileSync(file, 'utf8');
  const bare = table.split('.').at(-1) as string;
  const words = source.match(/[\p{L}\p{N}_$]+/gu) ?? [];
  return /^[\p{L}\p{N}_$]+$/u.test(bare)
    ? words.some((word) => word === bare || (normalizeKey(word) || word) === normalizeKey(bare))
    : source.includes(bare);
}
