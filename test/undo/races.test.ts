import { expect } from 'chai';
import { onEachDatabase } from '../support/suite';
import { effect, flow } from './shared';

const fails = { opts: { fails: true } };

// Each sets the scene, and gives the call to race and what the losers may be told.
const RACES = {
  'reverts in a stream': async (runtime) => [
    ['revert', (await runtime.perform(effect, 1, { meta: { stream: 's' } })).action.id],
    ['ALREADY_REVERTED'],
  ],
  'reverts with no stream': async (runtime) => [
    ['revert', (await runtime.perform(effect)).action.id],
    ['ALREADY_REVERTED'],
  ],
  retries: async (runtime) => [
    ['retry', (await runtime.perform(effect, 1, fails)).action.id],
    ['NOT_RETRYABLE'],
  ],
  runs: async (runtime) => [['run', (await runtime.store(effect)).id], ['ALREADY_PERFORMED']],
  resumes: async (runtime) => [
    ['resume', (await runtime.start(flow, 1, fails)).process.id],
    ['NOT_RESUMABLE'],
  ],
  'same-key performs': async () => [
    ['perform', '@effect', 1, { idempotencyKey: 'k' }],
    ['IDEMPOTENCY_IN_FLIGHT', 'replayed'],
  ],
};

onEachDatabase('races between two processes', (t) => {
  it('gives 50 racing calls of each kind exactly one effect', async () => {
    const children = await Promise.all([1, 2].map(() => t.child(require.resolve('./shared'))));
    for (const [kind, prepare] of Object.entries(RACES)) {
      const [call, refusals] = await prepare(t.runtime());
      const counts = async () => [
        await t.count('items'),
        await t.count('rdux_actions', { status: 'ok' }),
      ];
      const [items, records] = await counts();
      const endings = (
        await Promise.all(children.map((child) => child.call('race', 25, ...call)))
      ).flat();
      expect(
        endings.filter((ending) => !refusals.includes(ending)),
        kind,
      ).to.deep.equal(['true']);
      expect([endings.length, ...(await counts())], kind).to.deep.equal([
        50,
        items + 1,
        records + 1,
      ]);
    }
    expect(await t.count('rdux_actions', { status: 'running' })).to.equal(0);
    expect(await t.count('rdux_actions', { status: 'failed' })).to.equal(2);
  });
});
