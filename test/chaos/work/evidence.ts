// Ways to read and count what a run has left.

export const timeOf = (column) => new Date(column).getTime();

export function groupBy(rows, keyOf) {
  const groups = new Map();
  for (const row of rows) {
    if (!groups.has(keyOf(row))) groups.set(keyOf(row), []);
    groups.get(keyOf(row)).push(row);
  }
  return groups;
}

export const count = async (query) => Number((await query.count({ n: '*' }).first()).n);

/** Coverage that the clients witness themselves, with `customer.saw(label)`. */
export const seenByClients = (...labels) =>
  Object.fromEntries(labels.map((label) => [label, ({ seen }) => seen.all(label).length]));

/** A damage: the clients saw this too. */
export const alsoSaw = (list, fact) => (run) => run.seen.add(list, fact);

/** A damage: the gateway got this call too. */
export const alsoCalled = (call) => (run) => run.calls.push(call);
