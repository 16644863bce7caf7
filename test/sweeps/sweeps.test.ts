import { expect } from 'chai';
import { targets } from '../support/databases';
import { throughPgBouncer } from '../support/suite';
import { describeFailure, sweep } from './sweep';

const SAMPLE = 100;
// The sweeps make databases of their own, and watch the server's own connections.
const databases = throughPgBouncer
  ? []
  : targets.flatMap(({ name }) => ({ sqlite3: 'sqlite', PostgreSQL: 'postgres' })[name] ?? []);

for (const database of databases) {
  describe(`the sweeps (${database})`, function () {
    this.timeout(300_000);

    it('break no invariant in a sample of the pairs and cuts', async () => {
      const report = await sweep(database, { sample: SAMPLE, seed: 1, lanes: 2 });
      expect(report.failures.map(describeFailure).join('\n')).to.equal('');
      expect(report.interleavings).to.be.above(SAMPLE / 2);
      expect(report.cuts).to.be.above(SAMPLE / 10);
    });

    it('catch an app that ignores its notes, and name a case that fails alone', async () => {
      const only = 'a failed charge whose retry notes and throws: retry / retry, two';
      const [failure] = (await sweep(database, { only, ignoresNotes: true })).failures;
      expect(failure.faults[0].broken).to.equal('a charge that was noted is not made again');
      const alone = await sweep(database, { only: failure.name, ignoresNotes: true });
      expect([...new Set(alone.failures.map(({ name }) => name))]).to.eql([failure.name]);
    });
  });
}
