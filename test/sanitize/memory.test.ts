import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { Filter } from '../../src/sanitize/filter';
import { sanitize } from '../../src/sanitize/sanitize';

describe('what a filter remembers', () => {
  it('does not keep the texts in which it found keys and names', () => {
    setFlagsFromString('--expose-gc');
    const collect = runInNewContext('gc');
    const liveBytes = () => (collect(), process.memoryUsage().heapUsed);
    const filter = Filter.of({ filter: ['iban'] });
    const before = liveBytes();
    for (let n = 0; n < 100; n++) {
      const form = `a_long_parameter_${n}=1&name=a_long_first_part_${n}/b&value=abcd`;
      sanitize([form, 'x'.repeat(500_000)].join(' '), { filter });
    }
    expect(liveBytes() - before).to.be.below(10_000_000);
    expect(filter.hides('iban')).to.equal(true);
  });
});
