import { expect } from 'chai';
import fc from 'fast-check';
import { Filter } from '../../src/sanitize/filter';
import { sanitize } from '../../src/sanitize/sanitize';

const filtered = (value) => sanitize(value, { filter: Filter.defaults }).value;

describe('filtering inside text', () => {
  const noise = fc.stringMatching(/^[a-z"'\\{}[\], \n]{0,8}$/);
  const secret = noise.map((text) => `SECRET${text}SECRET`);
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(noise, fc.integer(), fc.boolean()),
      fc.array(tie('tree'), { maxLength: 3 }),
      fc.record({
        a: tie('tree'),
        password: fc.oneof(secret, fc.record({ b: secret })),
        c: tie('tree'),
      }),
      fc.record({ name: fc.constant('API_TOKEN'), value: secret }),
    ),
  }));
  const options = { seed: 20261221, numRuns: 400 };

  it('hides in JSON text, however often it is escaped, what it hides in the value', () => {
    const property = fc.property(tree, fc.integer({ min: 1, max: 4 }), (value, levels) => {
      const wrap = (inner, left) => (left === 0 ? inner : wrap(JSON.stringify(inner), left - 1));
      expect(filtered(wrap(value, levels))).to.equal(wrap(filtered(value), levels));
    });
    fc.assert(property, options);
  });

  it('shows no secret wherever the text is cut off, and changes nothing a second time', () => {
    const property = fc.property(tree, fc.nat(), (value, cut) => {
      const text = JSON.stringify({ value });
      const once = filtered(`Bad body: ${text.slice(0, cut % text.length)}`);
      expect(once).not.to.include('SEC');
      expect(filtered(once)).to.equal(once);
    });
    fc.assert(property, options);
  });
});
