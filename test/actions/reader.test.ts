import { expect } from 'chai';
import { fail, ok } from 'rdux';
import { action, boom, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const noop = action('noop', () => ok());

onEachDatabase('reading actions', (t) => {
  it('gives null for an id that is unknown, or no id at all', async () => {
    for (const id of ['019b0000-0000-7000-8000-000000000000', "'; drop table", 5, undefined]) {
      expect(await t.runtime().actions.get(id)).to.equal(null);
    }
  });

  it('pages newest first by keyset, and streams', async () => {
    const { perform, actions } = t.runtime();
    await Promise.all(times(450, (n) => perform(noop, n)));
    const first = await actions.find({ limit: 3 });
    await perform(noop, 'newer');
    const second = await actions.find({ limit: 3, cursor: first.cursor });
    expect([...first.items, ...second.items].map(({ payload }) => payload)).to.deep.equal([
      449, 448, 447, 446, 445, 444,
    ]);
    expect((await actions.find({ limit: 451 })).cursor).to.equal(null);
    const streamed = [];
    for await (const { payload } of actions.iterate({ order: 'oldest', limit: 430 }))
      streamed.push(payload);
    expect(streamed).to.deep.equal(times(430, (n) => n));
    expect(await actions.query().where({ name: 'noop' }).pluck('id')).to.have.length(451);
  });

  it('filters by each indexed key', async () => {
    const { perform } = t.runtime();
    await perform(noop, 'a', { meta: { actorId: 1, requestId: 'r', stream: { x: 1, y: 2 } } });
    await sleep(3);
    const middle = new Date();
    await perform(
      action('other', () => fail(1, { save: true })),
      'b',
      { meta: { actorId: "2' or 1=1" } },
    );
    const found = async (filter) =>
      (await t.actions(filter)).map(({ payload }) => payload).join('');
    const cases = [
      [{ name: 'other' }, 'b'],
      [{ name: ['noop', 'other'] }, 'ab'],
      [{ status: 'ok' }, 'a'],
      [{ status: ['failed', 'running'] }, 'b'],
      [{ actorId: '1' }, 'a'],
      [{ actorId: "2' or 1=1" }, 'b'],
      [{ actorId: 'a\0' }, ''],
      [{ requestId: 'r' }, 'a'],
      [{ stream: { y: 2, x: 1 } }, 'a'],
      [{ since: middle }, 'b'],
      [{ until: middle.toISOString() }, 'a'],
      [{ parentId: null, name: undefined }, 'ab'],
    ];
    for (const [filter, expected] of cases)
      expect(await found(filter), JSON.stringify(filter)).to.equal(expected);
  });

  it('filters by containment, alike on both databases', async () => {
    const payload = {
      n: 1,
      s: '1',
      yes: true,
      none: null,
      'a."b': { deep: [1, { x: 1, y: 2 }, ['z']] },
      text: '{"x":1}',
    };
    await t.runtime().perform(noop, payload, { meta: { tags: ['a', 'b'] } });
    await t.runtime().perform(noop, 'not an object');
    const matching = [
      {},
      { n: 1, yes: true },
      { none: null },
      { 'a."b': { deep: [{ y: 2 }, 1, ['z']] } },
    ];
    const other = [
      { n: '1' },
      { s: 1 },
      { yes: 1 },
      { missing: null },
      { text: { x: 1 } },
      { 'a."b': { deep: ['z'] } },
      { 'a."b': [] },
      [],
    ];
    for (const wanted of matching)
      expect(await t.actions({ payload: wanted }), JSON.stringify(wanted)).to.have.length(1);
    for (const wanted of other)
      expect(await t.actions({ payload: wanted }), JSON.stringify(wanted)).to.have.length(0);
    expect(await t.actions({ meta: { tags: ['b'] } })).to.have.length(1);
  });

  it('refuses a malformed filter, by name', async () => {
    const bad = {
      actor: 1,
      status: 'done',
      limit: 0,
      cursor: 'x',
      since: '01/02/2026',
      until: '2026-02-30',
      parentId: 1,
      resource: {},
      meta: 'x',
      name: {},
    };
    for (const [key, value] of Object.entries(bad)) {
      const error = await refused(
        t.runtime().actions.find({ [key]: value }),
        'INVALID_FILTER',
        new RegExp(key),
      );
      expect(error.status).to.equal(400);
    }
  });

  it("stores tracked changes, filtered, and finds a row's history", async () => {
    const tracks = action(
      'tracks',
      ({ type = 'task', ...rows }, { track }) => (track(type, rows), ok(1, { result: { own: 1 } })),
    );
    const { perform } = t.runtime();
    const [first, second] = [
      { id: 1, title: 'a', at: new Date(0), password: 'old' },
      { id: 1, title: 'b', at: new Date(0), password: 'new' },
    ];
    await perform(tracks, { after: { id: 1, title: 'a' } });
    await perform(tracks, { before: first, after: second });
    await perform(tracks, { before: { id: 1 } });
    const { action: other } = await perform(tracks, { type: 'api_token', after: { id: 'x' } });
    expect(
      (await t.actions({ resource: { type: 'task', id: '1' } })).map(({ result }) => result),
    ).to.deep.equal(
      [
        { id: [null, 1], title: [null, 'a'] },
        { title: ['a', 'b'], password: ['[FILTERED]', '[FILTERED]'] },
        { id: [1, null] },
      ].map((changes) => ({ own: 1, relations: { 'task#1': 1 }, changes: { 'task#1': changes } })),
    );
    expect(other.result.relations).to.deep.equal({ 'api_token#x': 'x' });
    await refused(perform(tracks, { after: { title: 'no id' } }), 'INVALID_ARGUMENT', /`id`/);
  });

  it("pages through a row's history, alone and beside another filter", async () => {
    const tracks = action('tracks', (_n, { track }) => ok(track('task', { after: { id: 1 } })));
    const { perform, actions } = t.runtime();
    for (let n = 0; n < 7; n++)
      await perform(tracks, n, { meta: { actorId: n < 2 ? 'early' : 'late' } });
    const resource = { type: 'task', id: 1 };
    const first = await actions.find({ resource, limit: 2 });
    const pages = [
      first,
      await actions.find({ resource, limit: 2, cursor: first.cursor }),
      await actions.find({ resource, limit: 2, actorId: 'early' }),
    ];
    expect(pages.flatMap(({ items }) => items.map(({ payload }) => payload))).to.deep.equal([
      6, 5, 4, 3, 1, 0,
    ]);
  });

  it("leaves what rolled back out of a row's history", async () => {
    await thrownBy(
      t
        .runtime()
        .perform(
          action('throws', (_p, { track }) => (track('task', { after: { id: 1 } }), boom())),
        ),
    );
    expect(await t.actions({ resource: { type: 'task', id: 1 } })).to.deep.equal([]);
    expect((await t.actions())[0].result).to.equal(null);
  });
});
