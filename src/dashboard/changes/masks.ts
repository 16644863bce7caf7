// The dashboard hides more than a reader does, and all that it shows of a captured row passes here.
import { types } from 'node:util';
import type { Change } from '../../capture/read/present';
import { nameInDatabase } from '../../drivers/knex-names';
import { FILTERED } from '../../sanitize/secrets';
import { maskFor } from '../entity-rows';
import type { View } from '../view';

export type Values = Record<string, unknown>;
type Mask = (values: Values) => Values;

/** For any part of one row. */
export async function maskForRow(view: View, table: string, key: Values): Promise<Mask> {
  const mask = (await entityMask(view, table, key)) ?? ((values) => maskValues(view, values));
  return (values) => {
    // The key may be what shows a value to be a secret, as in a table of settings.
    const masked = mask({ ...key, ...values });
    return mapValues(values, (column) => masked[column] ?? null);
  };
}

export async function maskChanges(view: View, changes: readonly Change[]): Promise<Change[]> {
  const masked: Change[] = [];
  for (const change of changes) {
    const { table, key, before, after } = change;
    const mask = await maskForRow(view, table, key);
    masked.push({
      ...change,
      key: mask(key),
      before: before && mask(before),
      after: after && mask(after),
    });
  }
  return masked;
}

/** An entity's row may hold what its events have encrypted. */
async function entityMask(view: View, table: string, key: Values): Promise<Mask | undefined> {
  const { catalog, core } = view.engine;
  const inDatabase = (name: string): string => nameInDatabase(core.database.driver, name);
  const entity = catalog.entities.all().find((one) => inDatabase(one.table) === inDatabase(table));
  if (!entity) return undefined;
  const entityTable = await catalog.tableOf(entity);
  const id =
    key[entityTable.id.key] === FILTERED ? undefined : entityTable.parseId(key[entityTable.id.key]);
  if (id !== undefined) return maskFor(view, entityTable, id);
  // Its events can't be found from this key, so there is no telling which columns are safe.
  const encrypts = catalog.events
    .all()
    .some((type) => type.entity === entity && type.encrypt?.length);
  return encrypts ? (values) => mapValues(values, () => FILTERED) : undefined;
}

/** `view.mask` would leave only the size of a binary value. */
function maskValues(view: View, values: Values): Values {
  const masked = view.mask(values);
  return mapValues(values, (column) =>
    types.isUint8Array(values[column]) && masked[column] !== FILTERED
      ? values[column]
      : masked[column],
  );
}

function mapValues(values: Values, valueOf: (column: string) => unknown): Values {
  return Object.fromEntries(Object.keys(values).map((column) => [column, valueOf(column)]));
}
