import { expect } from 'chai';
import { eventually } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { definitions } from './shared';

const shared = require.resolve('./shared');

onEachDatabase('a process killed with SIGKILL', (t) => {
  const effects = () => t.knex('items').orderBy('id').pluck('value');
  const crash = async (DIE_AT, ...args) => {
    const child = await t.child(shared, { leaseMs: 150, env: { DIE_AT } });
    expect(await child.dieIn('start', ...args)).to.equal('SIGKILL');
  };
  const settled = (recover) =>
    eventually(async () => {
      await recover();
      const [latest] = (await t.runtime().processes.find({ limit: 1 })).items;
      return latest.status !== 'running' && latest;
    });

  async function expectRecovery(points, payload, status, expected) {
    const recoverer = await t.child(shared);
    for (const point of points) {
      await t.knex('items').delete();
      await crash(point, '@mixed', payload);
      const process = await settled(() => recoverer.call('recover'));
      expect([process.status, await effects()], point).to.deep.equal([status, expected]);
      await eventually(
        async () => (
          await recoverer.call('recover'),
          (await t.count('rdux_actions', { status: 'running' })) === 0
        ),
      );
    }
  }

  it('goes on after a crash inside and between each step, with no step twice or missing', async () => {
    const points = ['before 1', ...[1, 2, 3].flatMap((n) => [`inside ${n}`, `after ${n}`])];
    await expectRecovery(points, {}, 'ok', [1, 2, 3]);
    expect(await t.count('rdux_actions', { status: 'interrupted' })).to.equal(3);
  });

  it('finishes a compensation that was cut short', async () => {
    const points = [2, 1].flatMap((n) => [`inside undo ${n}`, `after undo ${n}`]);
    await expectRecovery(points, { failAt: 3 }, 'compensated', [1, 2, -2, -1]);
  });

  it('is stuck after a step with no transaction died midway, until it is forced', async () => {
    await crash('inside 9', '@calling', {});
    const runtime = t.runtime({ register: definitions });
    const { id, status, error } = await settled(runtime.recover);
    expect([status, error.code]).to.deep.equal(['stuck', 'STEP_INTERRUPTED']);
    expect((await runtime.resume(id)).process.status).to.equal('stuck');
    expect(await effects()).to.deep.equal([1, 9]);
    expect((await runtime.resume(id, { force: true })).ok).to.equal(true);
    expect(await effects()).to.deep.equal([1, 9, 9, 2]);
  });

  it('is stuck where its payload was filtered', async () => {
    await crash('after 1', '@mixed', { password: 'hunter2' });
    const { status, error } = await settled(t.runtime({ register: definitions }).recover);
    expect([status, error.code, await effects()]).to.deep.equal(['stuck', 'PAYLOAD_FILTERED', [1]]);
  });

  it('is left for a runtime that has its definition', async () => {
    await crash('inside 1', '@mixed', {});
    const stranger = t.runtime();
    await eventually(async () => (await stranger.recover()).interrupted);
    expect([
      (await stranger.recover()).resumed,
      await t.count('rdux_processes', { status: 'running' }),
    ]).to.deep.equal([0, 1]);
  });
});
