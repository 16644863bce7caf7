import { expect } from 'chai';
import { defineReactor } from 'rdux';
import { Matches } from '../../src/retention/matches';
import { addItem, boom, eventually, gate } from '../support/helpers';
import { onPostgres } from '../support/suite';

onPostgres('an erasure', (t) => {
  it('clears a job that fails just before it looks for running ones', async () => {
    const [reached, release] = [gate(), gate()];
    const call = ({ payload }) => (reached.open(), release.then(() => boom(payload.name)));
    const runtime = t.runtime({
      register: [defineReactor({ name: 'r', on: [addItem], backoff: 1e6, call })],
    });
    await runtime.perform(addItem, { name: 'PRIVATE' }, { meta: { actorId: 7 } });
    runtime.work();
    await reached;
    const { addBusy } = Matches.prototype;
    t.onClose(() => void Object.assign(Matches.prototype, { addBusy }));
    Matches.prototype.addBusy = async function () {
      release.open();
      await eventually(async () => (await t.count('rdux_jobs', { status: 'running' })) === 0);
      return addBusy.call(this);
    };
    expect((await runtime.erase({ actorId: 7 })).skipped).to.equal(0);
    expect(await t.knex('rdux_jobs').select('status', 'error')).to.deep.equal([
      { status: 'done', error: null },
    ]);
  });
});
