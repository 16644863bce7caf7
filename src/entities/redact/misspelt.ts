// A misspelt key would leave its value in place. But one call must fit every person, so a key that
// only this row lacks is no mistake.
import { join, raw, sql, type Sql } from '../../sql/sql';
import { validate } from '../../validation';
import { cannotRedact } from './refusals';
import type { Redaction } from './rewrite';

export async function refuseMisspelt(redaction: Redaction): Promise<void> {
  const { table, replacements } = redaction;
  for (const key of replacements.values.keys()) {
    const spellings = replacements.spellingsOf(key);
    if (spellings.some((one) => replacements.found.has(one) || table.field(one))) continue;
    const declared = await keysOfSchemas(redaction);
    if (spellings.some((one) => declared.has(one)) || (await isStored(redaction, spellings)))
      continue;
    throw cannotRedact(
      `'${key}' is no column of '${table.entity.table}', and no event of '${table.entity.name}' has it. Check its spelling.`,
    );
  }
}

/** A schema doesn't list its keys, but it looks for each of them in what it is given. */
async function keysOfSchemas({ catalog, table }: Redaction): Promise<Set<string | symbol>> {
  const keys = new Set<string | symbol>();
  const probe = new Proxy<Record<string | symbol, unknown>>(
    {},
    {
      has: (empty, key) => (keys.add(key), key in empty),
      get: (empty, key) => (keys.add(key), empty[key]),
    },
  );
  for (const { entity, data } of catalog.events.all())
    if (data && entity === table.entity) await validate(data, probe).catch(() => undefined);
  return keys;
}

/** In an event of any row, or in the record of a redaction, which may have taken out the last one. */
async function isStored({ catalog, table }: Redaction, spellings: string[]): Promise<boolean> {
  const { database } = catalog.core;
  const find = raw(database.dialect.name === 'postgres' ? 'strpos' : 'instr');
  const has = (column: string, texts: string[]): Sql =>
    join(
      texts.map((text) => sql`${find}(cast(${raw(column)} as text), ${text}) > 0`),
      ' or ',
    );
  const quoted = spellings.map((one) => JSON.stringify(one));
  // With Knex, JSON is often passed as text.
  const asKeys = quoted.flatMap((one) => [`${one}:`, `${JSON.stringify(one).slice(1, -1)}:`]);
  const { name } = table.entity;
  const rows = await database.rows(sql`select 1 where exists (select 1 from rdux_actions
      where name = 'rdux.redact' and kind = 'system' and status = 'ok'
        and payload ->> 'entity' = ${name} and (${has(`payload -> 'keys'`, quoted)}))
    or exists (select 1 from rdux_events
      where entity = ${name} and (${has('data', asKeys)} or ${has('extras', asKeys)}))`);
  return rows.length > 0;
}
