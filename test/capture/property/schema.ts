// A random schema, as plain data. Every row has a `tag`, which no other row has had.
import { times } from '../../support/helpers';
import { randomColumns } from '../../values/random';

const NAMES = ['lists', 'Odd Name', 'order', 'notes', 'parts'];
const ON_DELETE = [
  'cascade',
  'cascade',
  'cascade',
  'set null',
  'set null',
  'restrict',
  'no action',
];
const ON_UPDATE = ['cascade', 'cascade', 'cascade', 'set null', 'restrict', 'no action'];
const KEYS = [
  { id: 'integer' },
  { id: 'integer' },
  { id: 'text' },
  { id: 'uuid' },
  { zone: 'text', id: 'integer' },
];

function randomTable({ pick, chance, shuffle, below }, name, valueColumns) {
  const types = pick(KEYS);
  const key = Object.keys(types);
  const isCounted = key.length === 1 && types.id === 'integer' && chance(0.6);
  return {
    name,
    key,
    types: { ...types, code: 'integer' },
    identity: isCounted && pick(['always', 'by default']),
    withoutRowid: !isCounted && chance(0.3),
    unique: chance(0.7) && { required: chance(0.5), deferred: chance(0.2) },
    generated: chance(0.5) && pick(['stored', 'virtual']),
    values: shuffle(valueColumns).slice(0, 2 + below(4)),
    references: [],
    counters: [],
  };
}

function addReference({ pick, chance }, table, target, isToEarlier) {
  const name = `ref${table.references.length}`;
  const toCode = target.unique && !target.unique.deferred && chance(0.2);
  const to = toCode ? ['code'] : [...target.key];
  const columns = to.map((column) => `${name}_${column}`);
  const required = isToEarlier && chance(0.4);
  const rule = (rules) => pick(rules.filter((one) => !required || one !== 'set null'));
  const reference = {
    table,
    target,
    columns,
    to,
    required,
    onDelete: rule(ON_DELETE),
    onUpdate: rule(ON_UPDATE),
    deferred: chance(0.25),
  };
  columns.forEach((column, index) => (table.types[column] = target.types[to[index]]));
  table.references.push(reference);
  if (chance(0.35)) {
    const column = `count${target.counters.length}`;
    target.counters.push({ column, reference, recounts: chance(0.3) });
  }
  return reference;
}

export function randomSchema(dice, postgres) {
  const valueColumns = randomColumns(dice.random, postgres);
  const tables = times(2 + dice.below(4), (n) => randomTable(dice, NAMES[n], valueColumns));
  tables.forEach((table, index) => {
    if (index === 0 || dice.chance(0.15)) return;
    const { required, columns } = addReference(dice, table, tables[dice.below(index)], true);
    // A change of the parent's key then changes the child's.
    if (required && !table.identity && dice.chance(0.5)) table.key.unshift(...columns);
  });
  // To itself or to any other, which makes cycles.
  for (const table of [...tables, ...tables])
    if (dice.chance(0.3)) addReference(dice, table, dice.pick([table, ...tables]), false);
  return { postgres, tables };
}

export const columnsOf = ({ types, generated, values, counters }) => [
  'tag',
  ...Object.keys(types),
  'n',
  ...(generated ? ['twice'] : []),
  ...values.map(({ name }) => name),
  ...counters.map(({ column }) => column),
];

export const quoted = (...names) => names.map((name) => `"${name}"`).join(', ');
