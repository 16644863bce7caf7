import { recordSystemAction } from '../../actions/system';
import { RduxError } from '../../errors';
import type { Meta } from '../../record';
import { blankErrorsOn } from '../../retention/handler-errors';
import { withWritesEnabled } from '../../tables/protection';
import { stateOf } from '../../tables/values';
import { isObject, refuseUnknown, requireArgument } from '../../validation';
import type { Catalog } from '../catalog';
import type { EntityTable } from '../entity-table';
import { compareWithEvents } from '../reproject';
import type { EntityId, State } from '../types';
import { blankCaptured, holdReverts } from './captured';
import { haveOneValue, isNamed, replacementOf } from './cells';
import { refuseMisspelt } from './misspelt';
import { cannotRedact, withoutValues } from './refusals';
import { Replacements } from './replacements';
import { Rewrite, type Redaction } from './rewrite';
import { writeRow } from './row';

export interface RedactOptions {
  /** For the record of the redaction. */
  meta?: Meta;
}

export interface RedactReport<Row> {
  /** The row as it is now, or null where it has been deleted. */
  entity: Row | null;
  /** The events that were changed. */
  events: number;
  /** Other keys that hold a text which was replaced, such as `'data.note'` or `'row.email'`. */
  remaining: string[];
}

/** Replaces keys in a row and in all its events, in one transaction. */
export async function redact(
  catalog: Catalog,
  table: EntityTable,
  id: EntityId,
  values: unknown,
  options: RedactOptions,
): Promise<RedactReport<State>> {
  const { core } = catalog;
  const { database } = core;
  requireArgument(isObject(options), 'The options of `redact` must be an object.');
  refuseUnknown(options, ['meta'], 'redact');
  requireArgument(isObject(options.meta ?? {}), '`meta` must be an object.');
  const replacements = Replacements.of(database.driver, values);
  for (const field of table.fields.filter((one) => isNamed(one, replacements))) {
    if (field === table.id || field === table.version)
      throw cannotRedact(`'${field.key}' ties the row to its events.`);
    if (field.generated)
      throw cannotRedact(`'${field.key}' is generated. Name the columns that it is made from.`);
  }

  const { name } = table.entity;
  const payload = { entity: name, id, keys: [...replacements.values.keys()] };
  const meta = options.meta as Meta | undefined;
  let report!: RedactReport<State>;
  await recordSystemAction(core, { name: 'rdux.redact', payload, meta }, async ({ track }) => {
    report = await withWritesEnabled(database, () =>
      redactLocked({ catalog, table, id, replacements }),
    ).catch((error: unknown) => {
      throw withoutValues(database, error);
    });
    track(name, { before: { id }, after: { id } });
    return { events: report.events };
  });
  return report;
}

async function redactLocked(redaction: Redaction): Promise<RedactReport<State>> {
  const { catalog, table, id, replacements } = redaction;
  await holdReverts(redaction);
  const before = await compareWithEvents(catalog, table, id);
  if (!before.row && !before.replayed.cells)
    throw new RduxError('NOT_FOUND', `There is no ${table.entity.name} ${id}, nor an event of it.`);

  const first = await new Rewrite(redaction, before.row).run();
  const written = await writeRow(redaction, first, before);
  await refuseMisspelt(redaction);
  // What the database makes of the new values is known only now.
  const second = await new Rewrite(redaction, before.row && written.row, written).run();

  const { row, drift } = await compareWithEvents(catalog, table, id);
  const adrift = Object.keys(drift).filter((key) => !(key in before.drift));
  if (adrift.length > 0)
    throw cannotRedact(`'${adrift.join("', '")}' would no longer be what the row's events give.`);
  const entity = row && stateOf(row);
  for (const [key] of replacements.tracesIn(entity)) {
    const field = table.field(key as string);
    if (!field || !isNamed(field, replacements)) second.traces.add(`row.${key}`);
    else if (!haveOneValue(row?.[field.key], replacementOf(field, replacements)))
      throw cannotRedact(
        `the database puts the old value back in '${field.key}'. Look at its triggers.`,
      );
  }

  const changed = new Set([...first.changed, ...second.changed]);
  await blankErrorsOn(catalog.core.database, changed);
  const lastKnown = stateOf(before.row ?? before.replayed.cells ?? {});
  await blankCaptured(redaction, { ...lastKnown, [table.id.key]: id });
  return { entity, events: changed.size, remaining: [...second.traces].sort() };
}
