import { expect } from 'chai';
import { fail, ok } from 'rdux';
import { action, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('what is handed on whole', (t) => {
  it('may be a result, whose options a wrapper keeps', async () => {
    const runtime = t.runtime();
    const inner = ok(1, { downPayload: { id: 7 }, result: { n: 1 } });
    const { val, action: record } = await runtime.perform(action('a', () => ok(2, inner)));
    expect([val, record.downPayload, record.result]).to.deep.equal([2, { id: 7 }, { n: 1 }]);
    expect(fail(2, fail(1, { save: true }))).to.deep.equal({ ok: false, val: 2, save: true });
  });

  it("may be a helper's answer with both rows, where a misspelt row is refused", async () => {
    const runtime = t.runtime();
    const call = (_, { track, opts }) => (track('item', opts), ok());
    const tracking = action('tracking', call);
    const [before, after] = [1, 2].map((value) => ({ id: 1, value }));
    const done = await runtime.perform(tracking, {}, { opts: { before, after, changed: true } });
    expect(done.action.result.changes).to.deep.equal({ 'item#1': { value: [1, 2] } });
    expect(t.logs).to.deep.equal([
      'warn: rdux: `track` takes id, before, after, and ignores `changed`.',
    ]);
    await refused(
      runtime.perform(tracking, {}, { opts: { befor: before, after } }),
      'INVALID_ARGUMENT',
      /befor/,
    );
  });

  it('may be a report', async () => {
    const { prune, recover, migrate, close } = t.runtime();
    await prune({ before: new Date() }).then(recover).then(migrate);
    await recover().then(close);
    expect(t.logs).to.deep.equal([]);
  });
});
