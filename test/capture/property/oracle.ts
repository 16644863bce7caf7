// What an undo may do, worked out from dumps alone. A step is `{ before, after }`, two dumps.
import { isDeepStrictEqual as same } from 'node:util';
import { groupBy } from '../../chaos/work/evidence';
import { byTag, flawsIn, valuesIn } from './dump';

const indexed = (rows, idOf) => new Map(rows.map((row) => [idOf(row), row]));
const differing = (a, b) => Object.keys(a).filter((column) => a[column] !== b[column]);

/** Ways to say which rows are one row. A key that passes to another row can be read either way. */
function identities({ name, key }, { before, after }) {
  const keyOf = (row) => valuesIn(row, key);
  const lacks = (rows, { tag }) => !rows.some((row) => row.tag === tag);
  const gone = indexed(
    before[name].filter((row) => lacks(after[name], row)),
    keyOf,
  );
  const heirs = new Map(
    after[name]
      .filter((row) => lacks(before[name], row) && gone.has(keyOf(row)))
      .map((row) => [row.tag, gone.get(keyOf(row)).tag]),
  );
  return [({ tag }) => tag, keyOf, ({ tag }) => heirs.get(tag) ?? tag];
}

/** The table with the step taken back and all else kept. Undefined where that would lose something. */
function takenBack({ name }, step, now, idOf) {
  const [before, after, rows] = [step.before, step.after, now].map((at) => indexed(at[name], idOf));
  for (const id of new Set([...before.keys(), ...after.keys()])) {
    const [was, became, is] = [before, after, rows].map((rows) => rows.get(id));
    if (same(was, became)) continue;
    if (was && became) {
      const columns = differing(was, became);
      if (!is || columns.some((column) => is[column] !== became[column])) return undefined;
      rows.set(id, { ...is, ...Object.fromEntries(columns.map((one) => [one, was[one]])) });
    } else if (!same(is, became)) return undefined;
    else if (was) rows.set(id, was);
    else rows.delete(id);
  }
  return byTag([...rows.values()]);
}

const outcomes = (table, step, now) =>
  identities(table, step).map((idOf) => takenBack(table, step, now, idOf));

/** The tables in which going from `now` to `result` is not just the taking back of `step`. */
export function wronglyRestored({ tables }, step, now, result) {
  return tables
    .filter((table) => !outcomes(table, step, now).some((rows) => same(rows, result[table.name])))
    .map(({ name }) => name);
}

/** `table/tag/column` for each value that a step changed, made or removed, and each key that it took or freed. */
function cellsOf({ tables }, { before, after }) {
  return tables.flatMap(({ name, key }) => {
    const [was, became] = [before, after].map((at) => indexed(at[name], ({ tag }) => tag));
    return [...new Set([...was.keys(), ...became.keys()])].flatMap((tag) => {
      const [a, b] = [was.get(tag), became.get(tag)];
      const keys = [a, b].map((row) => row && `${name} ${valuesIn(row, key)}`);
      const columns = a && b ? differing(a, b) : Object.keys(a ?? b);
      return [
        ...columns.map((one) => `${name}/${tag}/${one}`),
        ...(keys[0] === keys[1] ? [] : keys.filter(Boolean)),
      ];
    });
  });
}

/** The same, for the values that it changed in rows that kept their keys. */
const updatedCellsOf = ({ tables }, { before, after }) =>
  tables.flatMap(({ name, key }) =>
    before[name].flatMap((was) => {
      const became = after[name].find(({ tag }) => tag === was.tag);
      if (!became || valuesIn(was, key) !== valuesIn(became, key)) return [];
      return differing(was, became).map((column) => `${name}/${was.tag}/${column}`);
    }),
  );

/** Later actions that still stand, and changed a value that `step` did. It may well be the same again. */
export function overwrittenActions(schema, step, laterSteps) {
  const own = new Set(updatedCellsOf(schema, step));
  return [...groupBy(laterSteps, ({ label }) => label)]
    .filter(([label, steps]) => label && steps.length % 2 === 1)
    .filter(([, steps]) => updatedCellsOf(schema, steps.at(-1)).some((cell) => own.has(cell)))
    .map(([label]) => label);
}

/** True where nothing stands in the way of taking back `step`, however its rows are told apart. */
export function isClear(schema, step, laterSteps, now) {
  const own = new Set(cellsOf(schema, step));
  if (laterSteps.every(({ before, after }) => same(before, after))) return true;
  if (laterSteps.some((later) => cellsOf(schema, later).some((cell) => own.has(cell))))
    return false;
  const result = {};
  for (const table of schema.tables) {
    const { name, key, unique } = table;
    const [rows, ...others] = outcomes(table, step, now);
    if (!rows || others.some((other) => !same(other, rows))) return false;
    // A later change of its key is one of the whole row, even where two rows that are alike swap theirs.
    const hasMoved = (row) =>
      !step.before[name].some((was) => same(was, row)) &&
      now[name].some((is) => is.tag === row.tag && valuesIn(is, key) !== valuesIn(row, key));
    if (step.after[name].some(hasMoved)) return false;
    // A dependant that came later would be left with another parent.
    const isPassedOn = (columns) =>
      rows.some((row) =>
        now[name].some(
          (is) => is.tag !== row.tag && valuesIn(is, columns) === valuesIn(row, columns),
        ),
      );
    const isReferred = (column) =>
      schema.tables.some(({ references }) =>
        references.some(({ target, to }) => target === table && to.includes(column)),
      );
    if (isPassedOn(key) || (unique && isReferred('code') && isPassedOn(['code']))) return false;
    result[name] = rows;
  }
  return flawsIn(result, schema).length === 0;
}
