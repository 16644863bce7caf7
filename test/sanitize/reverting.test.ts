import { expect } from 'chai';
import { ok } from 'rdux';
import { action, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { S } from './cases';

onEachDatabase('filtered values in a revert', (t) => {
  const reverted = async (performer) => {
    const runtime = t.runtime();
    return runtime.revert((await runtime.perform(performer, {})).action.id);
  };

  it("follow the action's `unfiltered`", async () => {
    const spared = action('spared', () => ok(1, { downPayload: { token: S } }), {
      unfiltered: ['token'],
      down: () => ok(),
    });
    expect((await reverted(spared)).action.payload).to.deep.equal({ token: S });
  });

  it("can't be read from the original's result", async () => {
    const result = { url: `db://app:${S}@db` };
    const reads = action('reads', () => ok(1, { result, downPayload: {} }), {
      down: (_down, { original }) => ok(original.result.url),
    });
    await refused(reverted(reads), 'PAYLOAD_FILTERED', /'url'/);
  });
});
