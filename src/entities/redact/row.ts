import type { Cell, Cells } from '../../tables/values';
import type { Scope } from '../../transactions/scope';
import { driftOf } from '../drift';
import { replay } from '../replay';
import type { Comparison } from '../reproject';
import { haveOneValue, isNamed, redactCell, redactRow } from './cells';
import type { Written } from './facts';
import type { Redaction, Rewrite } from './rewrite';

/** Ends the savepoint in which a deleted row stood for a moment. */
class Undone extends Error {
  constructor(readonly written: Written | undefined) {
    super('The row was only tried.');
  }
}

/** Gives the row its new values, once its events have theirs. A deleted one stays deleted. */
export async function writeRow(
  redaction: Redaction,
  rewrite: Rewrite,
  { row, replayed, drift }: Comparison,
): Promise<Written> {
  const { catalog, table, id } = redaction;
  const { database } = catalog.core;
  if (row) {
    const { saved, computed, changes } = await update(redaction, rewrite, row);
    const now = await replay(catalog, table, id, saved);
    const drifted = now.cells ? Object.keys(await driftOf(catalog, table, now, saved)) : [];
    // Drift that was there before is not rdux's to bless.
    const unexpected = drifted.filter((key) => !(key in drift) || changes.has(key));
    return { row: saved, computed, unexpected };
  }

  // Only the database knows which columns it computes from which.
  const known = Object.entries(replayed.cells ?? {}).filter(
    ([key]) => !replayed.unset.includes(key),
  );
  const tried = await database
    .transaction(async (scope) => {
      const back = await table.insert(
        scope,
        Object.fromEntries(known),
        table.versionOf(replayed.cells),
      );
      const outcome = back && (await update(redaction, rewrite, back));
      throw new Undone(
        outcome ? { row: outcome.saved, computed: outcome.computed, unexpected: [] } : undefined,
      );
    })
    .catch((error: unknown) => {
      if (error instanceof Undone) return error.written;
      if (database.driver.wire.refusedValues(error)) return undefined;
      throw error;
    });
  return tried ?? { row: null, computed: new Set(), unexpected: [] };
}

async function update(
  redaction: Redaction,
  rewrite: Rewrite,
  row: Cells,
): Promise<{ saved: Cells; computed: Set<string>; changes: Set<string> }> {
  const { catalog, table, id, replacements } = redaction;
  const redacted = redactRow(table, row, replacements);
  const derived = await derivedCells(redaction, rewrite, row, redacted);
  const changes = Object.entries({ ...redacted, ...derived }).filter(
    ([key, cell]) => cell !== row[key],
  );
  const scope = catalog.core.database.scope as Scope;
  // A write that changes nothing would still set off the app's triggers.
  const saved =
    changes.length === 0
      ? row
      : await table.update(scope, id, Object.fromEntries(changes), table.versionOf(row));

  const written = new Set(changes.map(([key]) => key));
  const computed = table.fields.filter(
    ({ key, kind, generated }) =>
      // A time that a trigger sets tells of the write, and not of the values.
      (generated || (kind !== 'time' && !written.has(key))) && saved[key]?.text !== row[key]?.text,
  );
  const named = table.fields.filter((field) => isNamed(field, replacements)).map(({ key }) => key);
  return {
    saved,
    computed: new Set(computed.map(({ key }) => key)),
    changes: new Set([...named, ...Object.keys(derived)]),
  };
}

/** The columns that `apply` makes something else of, now that it is given other values. */
async function derivedCells(
  { catalog, table, id, replacements }: Redaction,
  { old, redacted }: Rewrite,
  row: Cells,
  current: Cells,
): Promise<Cells> {
  const { cells, skipped } = await replay(catalog, table, id, current);
  const derived: Cells = {};
  if (!cells) return derived;
  const knowsAll = [...skipped].every((name) => table.entity.retired?.includes(name));
  for (const field of table.fields) {
    const { key } = field;
    if (field.generated || isNamed(field, replacements)) continue;
    const [was, is] = [old.cells?.[key], redacted.cells?.[key]] as [Cell, Cell];
    if (haveOneValue(redactCell(table, field, was, replacements), is)) continue;
    // An event that is unknown here may have set it since.
    if (!knowsAll && !haveOneValue(was, row[key])) continue;
    derived[key] = table.ignored.includes(field) ? is : (cells[key] as Cell);
  }
  return derived;
}
