import { expect } from 'chai';
import { defineEntity, defineEvent, ok } from 'rdux';
import { captureTables } from 'rdux/migrations';
import { columnsWith } from '../retention/scan';
import { action, gate, refused, sleep, thrownBy, times } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';

const FILTERED = '[FILTERED]';
const NAME = /Zenobia/;

const call = async (_, { db, opts }) => ok(void (await opts.task(db)), { downPayload: {} });
const write = action('write', call);
const other = action('other', call);

async function act(runtime, task, { performer = write, actorId = undefined } = {}) {
  return (await runtime.perform(performer, {}, { opts: { task }, meta: { actorId } })).action.id;
}

async function instant() {
  await sleep(3);
  const time = new Date();
  await sleep(3);
  return time;
}

async function capturing(t) {
  await captureTables(t.knex, { items: {} });
  const runtime = t.runtime();
  const changes = async (filter = {}) =>
    (await runtime.changes.find({ order: 'oldest', limit: 1000, ...filter })).items;
  return { runtime, changes };
}

const insert = (db, prefix, count = 1) =>
  db('items').insert(times(count, (at) => ({ name: `${prefix}${at}` })));

onEachDatabase('prune with captured changes', (t) => {
  it("takes an action's changes with it, and those of no action by their age", async () => {
    const { runtime, changes } = await capturing(t);
    await insert(t.knex, 'outside', 12);
    await act(runtime, async (db) => {
      await insert(db, 'parent', 35);
      await act(runtime, () => insert(db, 'child', 2));
      await db('items').where({ id: 1 }).update({ id: 1000 });
    });
    const kept = await act(runtime, (db) => insert(db, 'other'), { performer: other });
    const before = await instant();
    await insert(t.knex, 'late');

    const narrow = { before, name: 'write', batchSize: 1 };
    const report = { actions: 2, processes: 0, jobs: 0, changes: 38 };
    expect(await runtime.prune({ ...narrow, dryRun: true })).to.deep.equal(report);
    expect(await changes()).to.have.length(52);
    const counts = [0];
    const onProgress = (sofar) => counts.push(sofar.changes ?? 0);
    expect(await runtime.prune({ ...narrow, onProgress })).to.deep.equal(report);
    expect(Math.max(...counts.slice(1).map((count, at) => count - counts[at]))).to.equal(10);
    expect(await changes({ actionId: kept })).to.have.length(1);

    expect(await runtime.prune({ before, dryRun: true, batchSize: 1 })).to.include({ changes: 13 });
    expect(await runtime.prune({ before, batchSize: 1 })).to.include({ changes: 13 });
    expect((await changes()).map(({ after }) => after.name)).to.deep.equal(['late0']);
    expect(await t.count('rdux_changes')).to.equal(1);
  });

  it('leaves no record with a part of its changes when it is cut short', async () => {
    const { runtime, changes } = await capturing(t);
    const id = await act(runtime, (db) => insert(db, 'a', 25));
    const before = await instant();
    const onProgress = (sofar) => sofar.changes && expect.fail('cut short');
    await thrownBy(runtime.prune({ before, batchSize: 1, onProgress }));
    expect(await changes()).to.have.length(15);
    expect(await runtime.actions.get(id)).to.equal(null);
    expect(await runtime.prune({ before, name: 'write' })).to.include({ actions: 0, changes: 15 });
  });

  it('keeps the old changes of an action that ended later', async () => {
    const { runtime, changes } = await capturing(t);
    let before;
    await act(runtime, async (db) => [await insert(db, 'a'), (before = await instant())]);
    expect(await runtime.prune({ before })).to.deep.equal({ actions: 0, processes: 0, jobs: 0 });
    expect(await changes()).to.have.length(1);
  });

  it('has rowAt refuse a time with holes after it, and answer for a later one', async () => {
    const { runtime } = await capturing(t);
    await t.knex('items').insert({ id: 1, name: 'a', value: 1 });
    const early = await instant();
    await act(runtime, (db) => db('items').update({ value: 2 }));
    const late = await instant();
    await t.knex('items').update({ name: 'b' });
    await runtime.prune({ before: late, name: 'write' });
    await refused(runtime.changes.rowAt('items', 1, early), 'HISTORY_MISSING', /pruned/);
    expect(await runtime.changes.rowAt('items', 1, late)).to.deep.equal({
      id: 1,
      name: 'a',
      value: 2,
    });
  });
});

onEachDatabase('erase with captured changes', (t) => {
  it("blanks the changes of an actor's actions and their children, and keeps the columns", async () => {
    const { runtime, changes } = await capturing(t);
    const child = (db) => act(runtime, () => db('items').update({ id: 2, name: 'Zenobia B' }));
    const task = async (db) => [
      await db('items').insert({ id: 1, name: 'Zenobia', value: 1 }),
      await child(db),
    ];
    await act(runtime, task, { actorId: 7 });
    const then = await instant();
    await act(runtime, (db) => db('items').insert({ id: 3, name: 'Bob' }), { actorId: 8 });

    expect(await runtime.erase({ actorId: 7, dryRun: true })).to.include({ changes: 2 });
    expect(await columnsWith(NAME, t.knex)).to.deep.equal([
      'changes.after_row',
      'changes.before_row',
    ]);
    expect(await runtime.erase({ actorId: 7 })).to.include({ actions: 2, changes: 2 });
    expect(await columnsWith(NAME, t.knex)).to.deep.equal([]);
    expect((await changes()).map(({ after }) => after)).to.deep.equal([
      { id: FILTERED, name: FILTERED, value: FILTERED },
      { id: FILTERED, name: FILTERED },
      { id: 3, name: 'Bob', value: null },
    ]);
    expect(await runtime.erase({ actorId: 7 })).not.to.have.property('changes');
    // The table still has it.
    expect(await runtime.changes.rowAt('items', 2, then)).to.include({ name: 'Zenobia B' });
  });

  it("blanks all of a row's changes, whoever made them and under whichever key", async () => {
    const { runtime, changes } = await capturing(t);
    const items = () => t.knex('items');
    await items().insert([
      { id: 1, name: 'Zenobia' },
      { id: 9, name: 'Bob' },
    ]);
    await act(runtime, (db) => db('items').where({ id: 1 }).update({ name: 'Zenobia B' }));
    await items().where({ id: 1 }).update({ id: 2 });
    const then = await instant();
    await items().insert({ id: 1, name: 'Eve' });
    await items().where({ id: 2 }).update({ id: 3 });
    await act(runtime, (db) => db('items').where({ id: 3 }).delete());

    const resource = { type: 'items', id: 2 };
    expect(await runtime.erase({ resource, dryRun: true })).to.include({ actions: 2, changes: 5 });
    expect(await runtime.erase({ resource })).to.include({ actions: 2, changes: 5 });
    expect(await columnsWith(NAME, t.knex)).to.deep.equal([]);
    const inserts = (await changes()).filter(({ type }) => type === 'insert');
    expect(inserts.map(({ after }) => [after.name, after.value])).to.deep.equal([
      [FILTERED, null],
      ['Bob', null],
      ['Eve', null],
    ]);
    await refused(runtime.changes.rowAt('items', 2, then), 'ERASED');
  });

  it("leaves the other rows' history of a bulk action, until they are erased too", async () => {
    const { runtime, changes } = await capturing(t);
    const rows = ['Zenobia', 'Bob', 'Eve'].map((name, at) => ({ id: at + 1, name }));
    await act(runtime, (db) => db('items').insert(rows), { actorId: 7 });
    const names = async () => (await changes()).map(({ after }) => after.name);
    const erase = (id, options = {}) => runtime.erase({ resource: { type: 'items', id } }, options);

    expect(await erase(1, { dryRun: true })).to.include({ actions: 1, changes: 1 });
    expect(await erase(1)).to.include({ actions: 1, changes: 1 });
    expect(await names()).to.deep.equal([FILTERED, 'Bob', 'Eve']);
    await erase(2);
    expect(await names()).to.deep.equal([FILTERED, FILTERED, 'Eve']);
    await runtime.erase({ actorId: 7 });
    expect(await names()).to.deep.equal([FILTERED, FILTERED, FILTERED]);
  });

  it('forgets a key that is personal, once its row is gone', async () => {
    await t.knex.raw('create table readers (email text primary key)');
    await captureTables(t.knex, { readers: {} });
    const runtime = t.runtime();
    const theirs = (task) => act(runtime, task, { actorId: 7 });
    await theirs((db) => db('readers').insert({ email: 'Zenobia@example.com' }));
    await theirs((db) => db('readers').update({ email: 'z@example.com' }));
    await runtime.erase({ actorId: 7 });
    expect(await columnsWith(NAME, t.knex)).to.deep.equal([]);
    expect(await columnsWith(/z@/, t.knex)).to.include('changes.row_key');
    await theirs((db) => db('readers').delete());
    await runtime.erase({ actorId: 7 });
    expect(await columnsWith(/@example/, t.knex)).to.deep.equal([]);
    const { items } = await runtime.changes.find({ table: 'readers' });
    expect(items.map(({ key }) => key.email)).to.deep.equal(times(3, () => FILTERED));
  });

  describe('of an entity', () => {
    const people = defineEntity({ name: 'person', table: 'people' });
    const apply = (_row, { name }) => ({ name, shout: `${name}!` });
    const named = defineEvent({ entity: people, name: 'named', apply });
    let runtime;
    beforeEach(async () => {
      await t.knex.schema.createTable('people', (table) => {
        table.increments();
        table.text('name');
        table.text('shout');
        table.integer('lock_version').notNullable().defaultTo(0);
      });
      await captureTables(t.knex, { people: {} });
      runtime = t.runtime({ register: [named] });
      await runtime.emit(named, { id: 1, data: { name: 'Zenobia' } });
      await runtime.emit(named, { id: 2, data: { name: 'Bob' } });
    });

    for (const isDeleted of [false, true]) {
      it(`redact leaves no old value of a ${isDeleted ? 'deleted' : 'live'} row`, async () => {
        if (isDeleted) await t.knex('people').where({ id: 1 }).delete();
        await runtime.entity(people).redact(1, { name: 'erased' });
        expect(await columnsWith(NAME, t.knex)).to.deep.equal([]);
        expect(await columnsWith(/Bob/, t.knex)).to.include('changes.after_row');
        const row = await runtime.changes.rowAt('people', 1, await instant());
        expect(row?.shout).to.equal(isDeleted ? undefined : 'erased!');
      });
    }

    it("erase reaches the row by the entity's name", async () => {
      expect(await runtime.erase({ resource: { type: 'person', id: 1 } })).to.include({
        changes: 1,
      });
      expect((await columnsWith(NAME, t.knex)).join()).not.to.include('changes');
    });
  });
});

onPostgres('retention beside a revert', (t) => {
  it('leaves the changes of an action whole while it is being reverted', async () => {
    const { runtime, changes } = await capturing(t);
    const [began, goOn] = [gate(), gate()];
    const performer = action('slow', call, { down: () => (began.open(), goOn) });
    const id = await act(runtime, (db) => db('items').insert({ id: 1, name: 'Zenobia' }), {
      performer,
    });
    const before = await instant();
    const reverting = runtime.revert(id);
    await began;
    const resource = { type: 'items', id: 1 };
    const during = [await runtime.prune({ before }), await runtime.erase({ resource })];
    const [{ after }] = await changes();
    goOn.open();
    await reverting;
    expect(during[0]).to.deep.equal({ actions: 0, processes: 0, jobs: 0 });
    expect(during[1].skipped).to.be.above(0);
    expect(after.name).to.equal('Zenobia');
    expect(await runtime.erase({ resource })).to.include({ skipped: 0, changes: 1 });
    expect(await columnsWith(NAME, t.knex)).to.deep.equal([]);
  });
});

onEachDatabase('retention beside an automatic undo', (t) => {
  const SIZE = 30;
  const automatic = action('automatic', call, { down: 'auto' });

  for (const way of ['revert', 'retry']) {
    it(`lets a ${way} put back all rows or none`, async () => {
      const { runtime } = await capturing(t);
      const other = t.runtime({ knex: t.postgres ? t.connect() : t.knex });
      const remove = (db) => db('items').delete();
      for (let round = 0; round < 16; round++) {
        await remove(t.knex);
        await t.knex('items').insert(times(SIZE, (at) => ({ id: at + 1, name: `Zenobia ${at}` })));
        const viaChild = async (db) => [
          await db('items').where('id', '<', 10).delete(),
          await act(runtime, remove, { performer: automatic }),
        ];
        const id = await act(runtime, viaChild, { performer: automatic });
        if (way === 'retry') await runtime.revert(id);
        const [count, before] = [await t.count('items'), await instant()];

        const lead = (round >> 1) * 4 - 12;
        const [undone] = await Promise.all([
          sleep(Math.max(-lead, 0))
            .then(() => runtime[way](id))
            .catch((error) => error),
          sleep(Math.max(lead, 0)).then(() =>
            round % 2
              ? other.prune({ before, batchSize: 1 })
              : other.erase({ resource: { type: 'items', id: SIZE } }),
          ),
        ]);
        if (!undone.ok) expect(undone.code, undone.stack).to.match(/^(NOT_\w+|ERASED)$/);
        const names = await t.names();
        expect(names).to.have.length(undone.ok ? SIZE - count : count);
        for (const name of names) expect(name).to.match(NAME);
      }
    });
  }
});
