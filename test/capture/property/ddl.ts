import { quoted } from './schema';

function keyType({ identity }, column, type, postgres) {
  if (column !== 'id' || !identity) return postgres || type !== 'uuid' ? type : 'char(36)';
  return postgres
    ? `integer generated ${identity} as identity`
    : `integer primary key ${identity === 'always' ? 'autoincrement' : ''}`;
}

const deferral = (deferred) => (deferred ? ' deferrable initially deferred' : '');

const foreignKey = ({ columns, target, to, onDelete, onUpdate, deferred }) =>
  `foreign key (${quoted(...columns)}) references ${quoted(target.name)} (${quoted(...to)}) ` +
  `on delete ${onDelete} on update ${onUpdate}${deferral(deferred)}`;

function createTable(table, postgres) {
  const { name, key, types, identity, unique, generated, values, references, counters } = table;
  const required = [
    ...key,
    ...(unique.required ? ['code'] : []),
    ...references.flatMap(({ required, columns }) => (required ? columns : [])),
  ];
  const parts = [
    ...Object.entries(types).map(
      ([column, type]) =>
        `"${column}" ${keyType(table, column, type, postgres)}${required.includes(column) ? ' not null' : ''}`,
    ),
    'tag integer not null',
    'n integer default 1',
    generated && `twice integer generated always as (n * 2) ${postgres ? 'stored' : generated}`,
    ...values.map(({ name, type }) => `"${name}" ${type}`),
    ...counters.map(({ column }) => `${column} integer not null default 0`),
    (postgres || !identity) && `primary key (${quoted(...key)})`,
    unique && `unique (code)${deferral(postgres && unique.deferred)}`,
    ...(postgres ? [] : references.map(foreignKey)),
  ];
  const suffix = !postgres && table.withoutRowid ? ' without rowid' : '';
  return `create table "${name}" (${parts.filter(Boolean).join(', ')})${suffix}`;
}

/** Keeps a count of each row's dependants: by adding and subtracting, or by counting again. */
function counterTriggers({ column, reference, recounts }, postgres) {
  const { table, target, columns, to } = reference;
  const of = (row, names) => `(${names.map((name) => `${row}."${name}"`).join(', ')})`;
  const parent = quoted(target.name);
  const count = `(select count(*) from "${table.name}" c where ${of('c', columns)} = ${of(parent, to)})`;
  const change = (row, by, condition = 'true') =>
    `update ${parent} set ${column} = ${recounts ? count : `${column} ${by}`} ` +
    `where ${of(parent, to)} = ${of(row, columns)} and ${recounts ? 'true' : condition};`;
  // A row that follows its parent to a new key has been counted already.
  const hasMoved = `(old."${columns[0]}" is null or exists (select 1 from ${parent} p where ${of('p', to)} = ${of('old', columns)}))`;
  return Object.entries({
    insert: change('new', '+ 1'),
    delete: change('old', '- 1'),
    [`update of ${quoted(...columns)}`]: `${change('old', '- 1')} ${change('new', '+ 1', hasMoved)}`,
  }).flatMap(([event, body]) => {
    const name = quoted(`${target.name} ${column} ${event.slice(0, 6)}`);
    const trigger = `create trigger ${name} after ${event} on "${table.name}" for each row`;
    if (!postgres) return `${trigger} begin ${body} end`;
    return [
      `create function ${name}() returns trigger language plpgsql as $$ begin ${body} return null; end $$`,
      `${trigger} execute function ${name}()`,
    ];
  });
}

export function statementsToCreate({ tables, postgres }) {
  const references = postgres ? tables.flatMap(({ references }) => references) : [];
  return [
    ...(postgres
      ? [`create type mood as enum ('10', 'glad')`, 'create domain stamp as timestamptz']
      : []),
    ...tables.map((table) => createTable(table, postgres)),
    ...references.map((one) => `alter table "${one.table.name}" add ${foreignKey(one)}`),
    ...tables.flatMap(({ counters }) => counters.flatMap((one) => counterTriggers(one, postgres))),
  ];
}
