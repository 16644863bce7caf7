import { times } from '../support/helpers';

// The nights on which Warsaw, New York and Lord Howe Island change their clocks.
const NIGHTS = ['2026-03-29', '2026-10-25', '2026-03-08', '2026-11-01', '2026-04-05', '2026-10-04'];

/** For each column: its type on PostgreSQL, its type on SQLite (if it has one), and a maker of values. */
export function randomColumns(random, postgres) {
  const below = (count) => Math.floor(random() * count);
  const pick = (...choices) => {
    const choice = choices[below(choices.length)];
    return typeof choice === 'function' ? choice() : choice;
  };
  const digits = (count) => `${1 + below(9)}${times(count - 1, () => below(10)).join('')}`;
  const two = (limit) => String(below(limit)).padStart(2, '0');
  const onPostgres = (...values) => (postgres ? values : []);
  const list = (item) => () => times(below(4), () => pick(item, item, item, null));

  const int64 = () =>
    pick(
      '9223372036854775807',
      '-9223372036854775808',
      '9007199254740993',
      '1234567890123456800',
      () => digits(18),
      () => `-${digits(17)}`,
      () => below(1e9),
    );
  const decimal = () =>
    pick(
      '10.00',
      '0.10',
      10,
      0.1 + 0.2,
      () => `${digits(22)}.${digits(9)}`,
      () => `0.${'0'.repeat(20)}${digits(3)}`,
      ...onPostgres('NaN'),
    );
  const float = () =>
    pick(
      Number.MAX_VALUE,
      5e-324,
      1e21,
      1e-7,
      3,
      () => (random() - 0.5) * 10 ** below(40),
      Infinity,
      ...onPostgres(NaN),
    );
  const text = () =>
    pick(
      '',
      '007',
      '1e3',
      '10.00',
      () => digits(25),
      'null',
      'NULL',
      'true',
      '{"a": 1}',
      '2026-03-01 10:00:00',
      `O'Neil "\\" ?`,
      ' é😀\n',
      '{a,b}',
    );
  const bytes = () => Buffer.from(times(below(20), () => below(256)));
  const day = () =>
    pick(...NIGHTS, '0001-01-01', '0099-12-31', '1930-06-01', '2000-02-29', '9999-12-31');
  const clock = () => `${two(4)}:${two(60)}:${two(60)}${pick('', '.5', () => `.${digits(6)}`)}`;
  const timeText = () =>
    pick(
      () => `${day()} ${clock()}`,
      () => `${day()}T${clock()}Z`,
      () => `${day()} ${clock()}+05:45`,
      ...onPostgres('infinity', '0044-03-15 12:00:00 BC', '290000-01-01 00:00:00.000001'),
    );
  const date = () =>
    new Date(Date.parse(pick(...NIGHTS)) + below(24 * 3_600_000) - 10 * 3_600_000 + 1);
  // On SQLite rdux writes a Date as ISO text, where Knex writes a number.
  const time = () => pick(timeText, ...onPostgres(date));
  const jsonNumber = () => pick(int64, '1.10', '1e2', '-0.0', '1e400', () => `0.${digits(30)}`);
  const jsonText = () =>
    pick(
      () =>
        `{"n": ${jsonNumber()}, "s": "${digits(19)}", "deep": [[${jsonNumber()}], null, "\\\\\\"1"]}`,
      () => `[${jsonNumber()},${jsonNumber()}]`,
      '{ "b": 1, "a": 2, "b": 3 }',
      '{}',
    );
  const object = () => ({ text: text(), 2: float() || 0, at: date().toISOString() });
  const uuid = () =>
    pick('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A12');

  const columns = {
    small: ['smallint', 'integer', () => pick(32767, -32768, 0, '12')],
    big: ['bigint', 'bigint', int64],
    exact: ['numeric', 'decimal', decimal],
    money: ['numeric(12, 2)', 'float', () => pick('10.50', 1.005, () => random() * 1000)],
    single: ['real', null, () => pick(0.1, 16777217, () => random())],
    double: ['double precision', 'real', float],
    flag: ['boolean', 'boolean', () => pick(true, false)],
    words: ['text', 'text', text],
    notes: ['text', null, object],
    padded: ['char(30)', 'varchar(30)', text],
    bytes: ['bytea', 'blob', bytes],
    anything: [null, '', () => pick(text, bytes, float)],
    day: ['date', 'date', () => pick(day, ...onPostgres(date, 'infinity', '0044-03-15 BC'))],
    wall: ['timestamp', 'datetime', time],
    instant: ['timestamptz', 'timestamp', time],
    rounded: ['timestamptz(0)', null, time],
    clock: ['time', 'time', clock],
    span: ['interval', null, () => pick('1 year 2 mons -3 days 04:05:06.000007', '36 hours')],
    doc: ['jsonb', 'json', () => pick(jsonText, ...onPostgres(object))],
    verbatim: ['json', null, () => pick(jsonText, object)],
    uuid: ['uuid', 'char(36)', uuid],
    address: ['inet', null, () => pick('10.0.0.1', '2001:DB8::1/64')],
    mood: ['mood', null, () => pick('10', 'glad')],
    stamp: ['stamp', null, time],
    during: ['tstzrange', null, () => `[2026-03-29 ${clock()},)`],
    bigs: ['bigint[]', null, () => pick(list(int64), '[5:6]={1,2}', '{{1,2},{3,4}}')],
    exacts: ['numeric[]', null, list(decimal)],
    doubles: ['float8[]', null, list(float)],
    texts: ['text[]', null, list(text)],
    docs: ['jsonb[]', null, list(() => pick(jsonText, object))],
    blobs: ['bytea[]', null, list(bytes)],
    days: ['date[]', null, list(day)],
    walls: ['timestamp[]', null, list(time)],
    instants: ['timestamptz[]', null, list(time)],
  };
  return Object.entries(columns)
    .map(([name, [pg, sqlite, make]]) => ({
      name,
      type: postgres ? pg : sqlite,
      make: () => pick(make, make, make, make, null),
    }))
    .filter(({ type }) => type !== null);
}
