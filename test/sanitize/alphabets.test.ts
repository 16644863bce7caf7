import { expect } from 'chai';
import fc from 'fast-check';
import { Filter } from '../../src/sanitize/filter';
import { sanitize } from '../../src/sanitize/sanitize';
import { Secrets } from '../../src/sanitize/secrets';
import { given, hidden, S } from './cases';
import cases from './filter-rules.json';

const filtered = (value, options = {}) =>
  sanitize(value, { filter: Filter.defaults, ...options }).value;

describe('a secret of any alphabet', () => {
  const withSecret = (one, secret) => JSON.parse(JSON.stringify(given(one)).replaceAll(S, secret));
  const entries = [...cases.always, ...cases.whereNotReplayed].filter((one) =>
    JSON.stringify(given(one)).includes(S),
  );

  it('is hidden in values, errors and queries', () => {
    const bytes = fc.uint8Array({ minLength: 20, maxLength: 20 }).map((one) => Buffer.from(one));
    const secrets = fc
      .noBias(bytes)
      .map((one) => [
        ...['hex', 'base64', 'base64url'].map((form) => one.toString(form).slice(0, 20)),
        String.fromCharCode(...one.map((byte) => 97 + (byte % 26))),
        `//${one.toString('base64')}`.slice(0, 20),
        `${one[0]}/${one.toString('base64')}`.slice(0, 20),
      ]);
    const property = fc.property(secrets, (some) => {
      for (const secret of some) {
        for (const one of entries) {
          const value = withSecret(one, secret);
          expect(filtered(value)).to.deep.equal(hidden(one));
          const { message } = new Secrets().describe(new Error(JSON.stringify(value)));
          expect(message).to.equal(JSON.stringify(hidden(one)));
        }
        for (const query of cases.queryParametersInMeta.hidden)
          expect(filtered(withSecret(query, secret))).to.equal(hidden(query));
      }
    });
    fc.assert(property, { seed: 20261221, numRuns: 100 });
  });

  it('is not taken for a port and a path, nor they for it', () => {
    for (const url of [
      'http://localhost:3000/users/ann@example.com',
      'http://app:3000/users/JohnSmith1984@example.com',
      'http://registry:4873/@scope/name',
      'https://files.example:8443/Ab3dEf9hIjKlMn0p@2x.png',
    ])
      expect(filtered(url)).to.equal(url);
  });

  it('is told from words in camel case', () => {
    expect(filtered('?key=zjkeclKhyQbjLiyvBavj')).to.equal(hidden('?key=S'));
    expect(filtered('?state=awaitingConfirmation')).to.equal('?state=awaitingConfirmation');
  });

  it('is found in a text that has little else to show for it', () => {
    for (const text of ['https://S@git', 'https:\\/\\/S@git', 'https://a:S@b', 'token_http: S'])
      expect(filtered(given(text))).to.equal(hidden(text));
  });
});
