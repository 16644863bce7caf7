// How the time to filter grows with the text. It needs no database.
const { Filter } = require('../dist/src/sanitize/filter');
const { sanitize } = require('../dist/src/sanitize/sanitize');
const { Secrets } = require('../dist/src/sanitize/secrets');
const { report } = require('./arena');

const MEGABYTE = 2 ** 20;
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);

/** Through a buffer, so that the text is one flat string, as a request's is. */
const flat = (text) => Buffer.from(text).toString();
const repeated =
  (unit, start = '', end = '') =>
  (size) =>
    flat(start + unit.repeat(size / unit.length) + end);
const numbered = (make) => (size) => {
  const parts = [];
  for (let length = 0; length < size; length += parts.at(-1).length) parts.push(make(parts.length));
  return flat(parts.join(''));
};
const asKey = (make) => (size) => ({ [make(size)]: 'value' });

const KINDS = {
  prose: repeated('A line of prose: with a colon in it. '),
  'one letter': repeated('a', '', '='),
  spaces: repeated(' ', 'token', '='),
  'equals signs': repeated('a='),
  colons: repeated(':'),
  quotes: repeated('",'),
  backslashes: repeated('\\', '"token":"', '"'),
  'open brackets': repeated('[{', '"token":'),
  'unclosed values': repeated('"value":{"name":"token",'),
  'unclosed quotes': repeated('\\"token\\":\''),
  'harmless secret keys': repeated('max_tokens=5&'),
  'one long secret': repeated('a', 'password='),
  'distinct secrets': numbered((n) => `token=secret-${n}&`),
  'distinct keys': numbered((n) => `key${n}=1&`),
  'secrets that begin alike': numbered((n) => `token=${'a'.repeat(40)}${n}&`),
  'JSON in JSON': numbered((n) => JSON.stringify(JSON.stringify({ id: n, password: `p${n}` }))),
  'values beside long names': repeated('v=1&', `k=${'a/'.repeat(60)}&`.repeat(3)),
  'the same, encoded thrice': repeated('v=1&', `%25253D ${`k=${'pw/'.repeat(40)}&`.repeat(3)}`),
  pairs: repeated('["Authorization","a"],'),
  'URL schemes': repeated('a://b:'),
  'at signs': repeated('@', 'a://b:'),
  'percent escapes': repeated('%25253D'),
  bearers: repeated('Bearer Basic '),
  'token beginnings': repeated('eyJ-'),
  'key headers': repeated('-----BEGIN PRIVATE KEY-----'),
  tags: repeated('<password '),
  flags: repeated('--token '),
  digits: repeated('4', 'card='),
  'a key in capitals': asKey(repeated('A')),
  'a key of many words': asKey(repeated('aB_')),
  'a key of accents': asKey(repeated('\u0301\u0323é')),
  'a key of brackets': asKey(repeated('[a')),
};

const filter = Filter.of({ defaultFilter: 'strict', filter: ['iban', 'card.number'] });

/** The best of a few rounds of filtering a value, and then an error that quotes it. */
function time(value) {
  const error = new Error(typeof value === 'string' ? value : 'failed');
  const times = Array.from({ length: ROUNDS }, () => {
    const secrets = new Secrets();
    const start = performance.now();
    sanitize({ value }, { filter, secrets });
    secrets.describe(error, filter);
    return performance.now() - start;
  });
  return Math.min(...times);
}

module.exports = {
  filter() {
    for (const [kind, make] of Object.entries(KINDS)) {
      const [small, large] = [1, 10].map((size) => time(make(size * MEGABYTE)));
      const label = `${kind}, ${large.toFixed(0)} ms for 10 MB / ${small.toFixed(1)} ms for 1 MB`;
      report(label, large / small, { atMost: 20 });
    }
  },
};
