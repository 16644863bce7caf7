import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { ok } from 'rdux';
import { newId, timeOfId } from '../../src/sql/ids';
import { action, boom, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { withClockOff } from './shared';

const TEN_YEARS = 10 * 365 * 86_400_000;
const noop = action('noop', () => ok());

onEachDatabase('an undefined value in a filter', (t) => {
  it("matches every tenant's records, with one warning", async () => {
    const { perform, actions } = t.runtime();
    for (const tenantId of [1, 2]) await perform(noop, null, { meta: { tenantId } });
    for (let n = 0; n < 2; n++)
      expect((await actions.find({ meta: { tenantId: undefined } })).items).to.have.length(2);
    expect(t.logs).to.have.length(1);
    expect(t.logs[0]).to.match(/^warn: .*`meta.tenantId`.*left out.*every tenant's records/);
  });

  for (const [reader, filter, path] of [
    ['actions', { payload: { org: { id: undefined } } }, 'payload.org.id'],
    ['actions', { meta: { tags: [{ a: 1, b: undefined }] } }, 'meta.tags.0.b'],
    ['processes', { meta: new Map([['org', undefined]]) }, 'meta.org'],
    ['events', { data: { org: undefined } }, 'data.org'],
  ] as const) {
    it(`warns of ${path} in ${reader}, while iterating`, async () => {
      await t.runtime()[reader].iterate(filter).next();
      expect(t.logs).to.have.length(1);
      expect(t.logs[0]).to.include(`\`${path}\``);
    });
  }

  it('does not warn of a whole filter that is left out, or of a null', async () => {
    await t.actions({ actorId: undefined, meta: undefined, payload: { a: null, b: [undefined] } });
    expect(t.logs).to.deep.equal([]);
  });
});

onEachDatabase('clocks and realms', (t) => {
  it("gives records the clock's time after a visit to the future", async () => {
    const { perform, retry } = t.runtime();
    let isBroken = true;
    await withClockOff(TEN_YEARS, () =>
      thrownBy(perform(action('flaky', () => (isBroken ? boom() : ok())))),
    );
    isBroken = false;
    const since = new Date();
    const later = [await perform(noop), await retry((await t.actions({ name: 'flaky' }))[0].id)];
    for (const { action: record } of later)
      expect(record.createdAt).to.be.within(since, new Date());
    expect(
      await t.actions({ since, until: new Date(Date.now() + 1), name: 'noop' }),
    ).to.have.length(1);
  });

  it('takes a Date from another realm', async () => {
    const runtime = t.runtime();
    await runtime.perform(noop);
    await sleep(2);
    const now = runInNewContext('new Date()');
    expect([
      await t.actions({ since: now }),
      (await t.actions({ until: now })).length,
    ]).to.deep.equal([[], 1]);
    await refused(
      t.actions({ since: runInNewContext('new Date(NaN)') }),
      'INVALID_FILTER',
      /since/,
    );
    expect((await runtime.prune({ before: now })).actions).to.equal(1);
  });
});

describe('ids', () => {
  const { now } = Date;
  afterEach(() => (Date.now = now));
  const madeAt = (ms) => ((Date.now = () => ms), newId());

  it('sort in order of making under a frozen clock, and across a small step back', () => {
    const clock = [...times(2000, () => 5000), 4999, 4000, 5000, 5001];
    const ids = clock.map((ms) => madeAt(ms).id);
    expect([...new Set(ids)].sort()).to.deep.equal(ids);
  });

  it("come with the clock's time after a small step back", () => {
    expect([5500, 5000].map((ms) => madeAt(ms).createdAt.getTime())).to.deep.equal([5500, 5000]);
  });

  it('follow a clock that has been set back', () => {
    for (const ms of [Date.UTC(2035, 0), 9000, 7999, 0]) {
      const { id, createdAt } = madeAt(ms);
      expect([timeOfId(id).getTime(), createdAt.getTime()]).to.deep.equal([ms, ms]);
    }
  });
});
