// Random raw SQL for the rows that are there. Keys come from small pools, so they are often used again.
import { NULL, valuesIn } from './dump';
import { quoted } from './schema';

const TEXTS = [
  '',
  'a',
  'A',
  'a ',
  '007',
  '7',
  '1e3',
  'null',
  "O''Neil",
  '"q"',
  'é😀',
  '{a,b}',
  'b',
  'c',
];
const POOLS = {
  integer: ({ below }) => String(below(24) - 2),
  text: ({ pick }) => `'${pick(TEXTS)}'`,
  uuid: ({ below }) => `'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a${10 + below(20)}'`,
};

/** Each public method is one kind of write, and gives its statements as `{ sql, bindings }`. */
class Writes {
  #bindings = [];

  constructor({ dice, schema, nextTag }, state, table) {
    Object.assign(this, { dice, nextTag, state, table, postgres: schema.postgres });
    this.name = quoted(table.name);
    this.rows = dice.shuffle(state[table.name]);
    this.hasFixedKey = schema.postgres && table.identity === 'always';
    this.isReferredByCode = schema.tables.some(({ references }) =>
      references.some(({ target, to }) => target === table && to.includes('code')),
    );
  }

  #statement(sql) {
    return { sql, bindings: this.#bindings.splice(0) };
  }

  #fresh(column) {
    return POOLS[this.table.types[column]](this.dice);
  }

  #where(rows = this.rows.slice(0, this.dice.pick([1, 1, 1, 2, 3, 5]))) {
    return `where tag in (${rows.map(({ tag }) => tag)})`;
  }

  #parent({ target, columns, to, required }) {
    const parent = (required || this.dice.chance(0.8)) && this.dice.pick(this.state[target.name]);
    return columns.map((column, at) => [column, parent ? parent[to[at]] : NULL]);
  }

  #value({ make }) {
    this.#bindings.push(make());
    return '?';
  }

  /** One new row for each of `given`, which has the columns that are not left to chance. */
  #insertion(given, verb = 'insert') {
    const { key, identity, unique, references, values } = this.table;
    const hasKey = !identity || 'id' in given[0];
    const filled = values.filter(() => this.dice.chance(0.7));
    const rows = given.map((columns) => ({
      tag: this.nextTag(),
      ...Object.fromEntries(hasKey ? key.map((column) => [column, this.#fresh(column)]) : []),
      code: unique.required || this.dice.chance(0.7) ? this.dice.below(60) : NULL,
      ...Object.fromEntries(references.flatMap((reference) => this.#parent(reference))),
      ...Object.fromEntries(filled.map((column) => [column.name, this.#value(column)])),
      ...columns,
    }));
    const names = Object.keys(rows[0]);
    const overriding = hasKey && this.hasFixedKey ? ' overriding system value' : '';
    return `${verb} into ${this.name} (${quoted(...names)})${overriding} values ${rows.map((row) => `(${valuesIn(row, names)})`).join(', ')}`;
  }

  #keyOf(row) {
    return Object.fromEntries(this.table.key.map((column) => [column, row[column]]));
  }

  #set(pairs, where) {
    const list = pairs.map(([column, value]) => `"${column}" = ${value}`).join(', ');
    return this.#statement(`update ${this.name} set ${list} ${where}`);
  }

  #swap(column, spare) {
    const [a, b = a] = this.rows;
    return [
      this.#set([[column, spare]], this.#where([a])),
      this.#set([[column, a[column]]], this.#where([b])),
      this.#set([[column, b[column]]], this.#where([a])),
    ];
  }

  insert() {
    return [this.#statement(this.#insertion(this.dice.upTo(3, () => ({}))))];
  }

  update(where = this.dice.chance(0.1) ? '' : this.#where()) {
    const values = this.table.values.filter(() => this.dice.chance(0.4));
    const pairs = values.map((column) => [column.name, this.#value(column)]);
    if (pairs.length === 0 || this.dice.chance(0.3))
      pairs.push(['n', this.dice.pick(['n + 1', 'n - 1', 'n', NULL, this.dice.below(1000)])]);
    return [this.#set(pairs, where)];
  }

  updateAgainAndAgain() {
    const where = this.#where();
    const updates = [...this.update(where), ...this.update(where), ...this.update(where)];
    return this.dice.chance(0.3) ? [...updates, ...this.delete(where)] : updates;
  }

  delete(where = this.dice.chance(0.05) ? '' : this.#where()) {
    return [this.#statement(`delete from ${this.name} ${where}`)];
  }

  deleteAndInsertAgain() {
    const [row] = this.rows;
    const same = { ...this.#keyOf(row), ...(this.dice.chance(0.5) && { code: row.code }) };
    return [...this.delete(this.#where([row])), this.#statement(this.#insertion([same]))];
  }

  upsert() {
    const keys = [
      this.#keyOf(this.rows[0]),
      { ...this.#keyOf(this.rows[0]), id: this.#fresh('id') },
    ];
    const columns = ['code', this.table.values[0].name];
    const set = columns.map((column) => `"${column}" = excluded."${column}"`).join(', ');
    const conflict = `on conflict (${quoted(...this.table.key)}) do update set ${set}`;
    return [this.#statement(`${this.#insertion(keys)} ${conflict}`)];
  }

  /** It may push out one row by its key, and another by its unique column. */
  replace() {
    if (this.postgres) return this.upsert();
    const [a, b = a] = this.rows;
    if (this.dice.chance(0.3))
      return [
        this.#statement(`update or replace ${this.name} set code = ${b.code} ${this.#where([a])}`),
      ];
    const taken = { ...this.#keyOf(a), ...(this.dice.chance(0.4) && { code: b.code }) };
    return [this.#statement(this.#insertion([taken], 'insert or replace'))];
  }

  changeKey() {
    // No update can take that back, and a dependant that stayed forbids the delete.
    if (this.hasFixedKey && this.isReferredByCode) return this.update();
    if (this.hasFixedKey) return [this.#set([['id', 'default']], this.#where())];
    if (this.table.types.id === 'integer' && this.dice.chance(0.3))
      return [this.#set([['id', 'id + 30']], this.#where())];
    const also = this.dice.chance(0.3) ? [['n', this.dice.below(1000)]] : [];
    return [this.#set([['id', this.#fresh('id')], ...also], this.#where([this.rows[0]]))];
  }

  swapKeys() {
    return this.hasFixedKey ? this.changeKey() : this.#swap('id', this.#fresh('id'));
  }

  swapCodes() {
    return this.#swap('code', -1);
  }

  changeCode() {
    return [
      this.#set([['code', this.dice.pick(['code + 1', this.dice.below(60)])]], this.#where()),
    ];
  }

  changeParent() {
    const reference = this.dice.pick(this.table.references);
    return reference ? [this.#set(this.#parent(reference), this.#where())] : this.update();
  }
}

const WEIGHTS = {
  insert: 7,
  update: 5,
  updateAgainAndAgain: 1,
  delete: 3,
  deleteAndInsertAgain: 1,
  upsert: 1,
  replace: 1,
  changeKey: 2,
  swapKeys: 1,
  swapCodes: 1,
  changeCode: 1,
  changeParent: 3,
};
const KINDS = Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array(weight).fill(kind));

/** The statements of one write, which the database may well refuse. */
export function randomWrite(trial, state, { table, kind } = {}) {
  const writes = new Writes(trial, state, table ?? trial.dice.pick(trial.schema.tables));
  return writes[writes.rows.length === 0 ? 'insert' : (kind ?? trial.dice.pick(KINDS))]();
}
