// The app's rows, read with no help from rdux.
import { columnsOf } from './schema';

export const NULL = 'NULL';

export const valuesIn = (row, columns) => columns.map((column) => row[column]).join(', ');

export const byTag = (rows) => rows.toSorted((a, b) => a.tag.localeCompare(b.tag));

/** Each table's rows. A value is the database's own SQL literal, which on SQLite shows its type. */
export async function dump(db, { tables, postgres }) {
  const literal = (column) => (postgres ? `quote_nullable("${column}")` : `quote("${column}")`);
  const array = (items) => (postgres ? `json_build_array(${items})::text` : `json_array(${items})`);
  const selects = tables.map(
    (table, index) =>
      `select ${index} as place, ${array(columnsOf(table).map(literal))} as cells from "${table.name}"`,
  );
  const answer = await db.raw(selects.join(' union all '));
  return Object.fromEntries(
    tables.map((table, index) => {
      const columns = columnsOf(table);
      const rows = (answer.rows ?? answer)
        .filter(({ place }) => place === index)
        .map(({ cells }) => Object.fromEntries(JSON.parse(cells).map((v, at) => [columns[at], v])));
      return [table.name, byTag(rows)];
    }),
  );
}

/** The keys, foreign keys and counters that don't hold in a dump, in words. */
export function flawsIn(state, { tables }) {
  return tables.flatMap(({ name, key, unique, references, counters }) => {
    const rows = state[name];
    const isRepeated = (columns) => {
      const values = rows.map((row) => valuesIn(row, columns)).filter((value) => value !== NULL);
      return new Set(values).size < values.length;
    };
    const pointsAt = ({ columns, to }, child, parent) =>
      columns.every((column, at) => child[column] !== NULL && child[column] === parent[to[at]]);
    const isOrphan = (reference, row) =>
      reference.columns.every((column) => row[column] !== NULL) &&
      !state[reference.target.name].some((parent) => pointsAt(reference, row, parent));
    const isMiscounted = ({ column, reference }, row) =>
      Number(row[column].replaceAll("'", '')) !==
      state[reference.table.name].filter((child) => pointsAt(reference, child, row)).length;
    return [
      ...[key, ...(unique ? [['code']] : [])]
        .filter(isRepeated)
        .map((columns) => `${name} repeats ${columns}`),
      ...references
        .filter((one) => rows.some((row) => isOrphan(one, row)))
        .map(({ columns }) => `${name} has an orphan by ${columns}`),
      ...counters
        .filter((one) => rows.some((row) => isMiscounted(one, row)))
        .map(({ column }) => `${name}.${column} is miscounted`),
    ];
  });
}
