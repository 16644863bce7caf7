import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { defineEntity, defineEvent, defineProcess, ok } from 'rdux';
import { parseResource } from '../../src/history/typed-filter';
import { action, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { asFirstRelease } from './shared';

const CUT = 'é'.repeat(255);
const [ADA, BOB] = [`${CUT}ada`, `${CUT}bob`];

const tracks = action(
  'tracks',
  (_label, { track, opts }) => (
    track(opts.type ?? 'row', opts.rows),
    ok(null, { downPayload: {} })
  ),
  { down() {} },
);

onEachDatabase('keys of rows, actors and requests', (t) => {
  let runtime;
  beforeEach(() => (runtime = t.runtime()));
  const track = async (label, rows, type = undefined) =>
    (await runtime.perform(tracks, label, { opts: { rows, type } })).action;
  const labels = async (filter) => (await t.actions(filter)).map(({ payload }) => payload);
  const historyOf = (id, type = 'row') => labels({ resource: { type, id } });

  it('finds and erases each form of id by any of its spellings, and by no other id', async () => {
    const spellings = [
      [7, '7', 7n],
      ['07'],
      [2n ** 63n - 1n, '9223372036854775807'],
      [
        Buffer.from([0, 255]),
        new Uint8Array([0, 255]),
        runInNewContext('new Uint8Array([0, 255])'),
        '\\x00ff',
      ],
      [Buffer.from([0, 254])],
      [[7, 'a'], ['7', 'a'], runInNewContext('[7n, "a"]'), '[7,"a"]'],
      [['a', 7]],
      [['7,"a"']],
      [
        { b: Buffer.from('x'), a: 1 },
        { a: '1', b: Buffer.from('x') },
      ],
      [{ a: Buffer.from('x'), b: 1 }],
      [[ADA, 1]],
      [[ADA, 2]],
    ];
    for (const [label, [id]] of spellings.entries()) {
      const { result } = await track(label, { id, after: { n: 1 } });
      const [shown] = Object.keys(result.changes);
      expect(await labels({ resource: parseResource(shown) }), shown).to.deep.equal([label]);
    }
    for (const [label, ids] of spellings.entries()) {
      for (const id of ids) expect(await historyOf(id)).to.deep.equal([label]);
      expect((await runtime.erase({ resource: { type: 'row', id: ids.at(-1) } })).actions).to.equal(
        1,
      );
    }
  });

  it("prefers the explicit id, and takes a Buffer as the row's own", async () => {
    const [before, after] = [1, 2].map((n) => ({ id: 5, n }));
    expect((await track('explicit', { id: { b: 2n, a: 1 }, before, after })).result).to.deep.equal({
      relations: { 'row#{"a":1,"b":2}': { a: 1, b: '2' } },
      changes: { 'row#{"a":1,"b":2}': { n: [1, 2] } },
    });
    await track('own', { before: { id: Buffer.from('k') } });
    expect([await historyOf(5), await historyOf(Buffer.from('k'))]).to.deep.equal([[], ['own']]);
  });

  it('refuses what is no id', async () => {
    for (const id of [
      [],
      {},
      [1, undefined],
      { a: null },
      [[1]],
      true,
      new Date(),
      new Int16Array(1),
    ]) {
      await refused(track('bad', { id, after: { id: 1 } }), 'INVALID_ARGUMENT', /An id is/);
      await refused(historyOf(id), 'INVALID_FILTER', /resource/);
      await refused(runtime.erase({ resource: { type: 'row', id } }), 'INVALID_FILTER', /resource/);
    }
  });

  it('keeps long ids and long types apart', async () => {
    const resources = [ADA, BOB, CUT, CUT.slice(1)].flatMap((text) => [
      { type: 'row', id: text },
      { type: text, id: text },
    ]);
    for (const [label, { type, id }] of resources.entries())
      await track(label, { after: { id } }, type);
    for (const [label, resource] of resources.entries()) {
      expect(await labels({ resource })).to.deep.equal([label]);
      expect((await runtime.erase({ resource })).actions).to.equal(1);
    }
  });

  it('gives a link that the first release cut to its owner, or to all who may be', async () => {
    const cut = async (label, changes) => {
      const { id } = await track(label, { id: 1 });
      const result = JSON.stringify({ changes: { [`row#${CUT}`]: changes } });
      await t.knex('rdux_actions').where({ id }).update({ result });
      await t.knex('rdux_action_resources').where({ action_id: id }).update({ resource_id: CUT });
      await asFirstRelease(t);
      return id;
    };
    await cut('ada created', { id: [null, ADA] });
    await cut('someone changed', { n: [1, 2] });
    await cut('someone hidden', { id: [null, '[FILTERED]'] });
    await runtime.revert(await cut('bob deleted', { id: [BOB, null] }));
    await track('ada changed', { id: ADA });
    const unknown = ['someone changed', 'someone hidden'];
    expect(await historyOf(ADA)).to.deep.equal(['ada created', ...unknown, 'ada changed']);
    expect(await historyOf(BOB)).to.deep.equal([...unknown, 'bob deleted', {}]);
    await runtime.erase({ resource: { type: 'row', id: ADA } });
    expect(await labels({ name: 'tracks' })).to.deep.equal([null, null, null, 'bob deleted', null]);
  });

  for (const firstRelease of [false, true]) {
    it(`keeps long actors and requests apart${firstRelease ? ', as the first release cut them' : ''}`, async () => {
      const flow = defineProcess({ name: 'flow', steps: [action('step', () => ok())] });
      const ids = [ADA, BOB, CUT];
      for (const id of ids)
        await runtime.start(flow, id.slice(-3), { meta: { actorId: id, requestId: id } });
      for (const table of firstRelease ? ['rdux_actions', 'rdux_processes'] : [])
        await t.knex(table).update({ actor_id: CUT, request_id: CUT });
      const found = async (reader, filter) =>
        (await reader.find(filter)).items.map(({ meta }) => meta.actorId);
      for (const reader of [runtime.actions, runtime.processes]) {
        for (const id of ids)
          for (const key of ['actorId', 'requestId'])
            expect(await found(reader, { [key]: id })).to.deep.equal([id]);
        expect(
          await found(reader, { actorId: [ADA, BOB, 7], name: ['flow', 'step'] }),
        ).to.deep.equal([BOB, ADA]);
      }
      for (const actorId of ids) {
        expect(await runtime.erase({ actorId })).to.deep.include({ actions: 1, processes: 1 });
        expect(await found(runtime.actions, { actorId })).to.deep.equal([actorId]);
      }
    });
  }

  it('finds the events and actions of an entity with a long id', async () => {
    await t.knex.schema.createTable('pages', (table) => {
      table.text('id').primary();
      table.integer('lock_version').notNullable().defaultTo(0);
    });
    const entity = defineEntity({ name: 'page', table: 'pages' });
    const made = defineEvent({ name: 'page.made', entity, apply: () => ({}) });
    for (const id of [ADA, BOB]) {
      const call = async (_label, { emit }) => ok(await emit(made, { id }), { downPayload: {} });
      const { action: done } = await runtime.perform(
        action(id.slice(-3), call, { down() {} }),
        'made',
      );
      await runtime.revert(done.id);
    }
    const { items } = await runtime.events.find({ entity: 'page', entityId: ADA });
    expect(items.map(({ entityId }) => entityId)).to.deep.equal([ADA]);
    const history = await t.actions({ resource: { type: 'page', id: BOB } });
    expect(history.map(({ name }) => name)).to.deep.equal(['bob', 'bob.revert']);
  });
});
