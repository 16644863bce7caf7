import { expect } from 'chai';
import { ok } from 'rdux';
import { action } from '../support/helpers';
import { onEachDatabase, onPostgres } from '../support/suite';
import { appIn } from '../support/zones';

async function changesOf(t, before, after, type = 'task') {
  const rows = { before: { id: 1, ...before }, after: { id: 1, ...after } };
  const tracks = action('tracks', (_payload, { track }) => ok(track(type, rows)));
  return (await t.runtime().perform(tracks)).action.result.changes[`${type}#1`];
}

onEachDatabase('a tracked value', (t) => {
  const noon = new Date('2026-03-01T12:00:00Z');

  it('has not changed where only its spelling has', async () => {
    const pairs = [
      ['10.00', 10],
      ['1e3', 1000],
      ['9007199254740993', 9007199254740993n],
      [5n, 5],
      [1, true],
      [0, false],
      [noon.getTime(), noon],
      ['2026-03-01 12:00:00', noon],
      ['2026-03-01T13:00:00+01:00', noon],
      ['{"b": 1, "a": [2]}', { a: [2], b: 1 }],
      [Buffer.from('ab'), new Uint8Array([97, 98])],
      [null, undefined],
    ];
    const side = (at) => Object.fromEntries(pairs.map((pair, n) => [`c${n}`, pair[at]]));
    expect([
      await changesOf(t, side(0), side(1)),
      await changesOf(t, side(1), side(0)),
    ]).to.deep.equal([{}, {}]);
  });

  it('has changed where it only looks alike', async () => {
    const pairs = [
      [Buffer.from('ab'), Buffer.from('ba')],
      [{ file: Buffer.from('ab') }, { file: Buffer.from('ba') }],
      ['10.00', '10'],
      ['007', 7],
      ['9007199254740993', 9007199254740992],
      ['{"n": 9007199254740993}', { n: 9007199254740992 }],
      ['', 0],
      [2, true],
      [null, false],
      [null, 'null'],
      [{ on: 1 }, { on: true }],
      [noon, new Date(+noon + 1)],
    ];
    const side = (at) => Object.fromEntries(pairs.map((pair, n) => [`c${n}`, pair[at]]));
    const changes = await changesOf(t, side(0), side(1));
    expect(changes).to.have.keys(Object.keys(side(0)));
    expect(changes.c0).to.deep.equal(['[Binary: 2 bytes]', '[Binary: 2 bytes]']);
  });

  it('is its day in a date column, and its instant in a timestamp at midnight', async () => {
    appIn(t, 'Europe/Berlin');
    await t.knex.raw('create table tasks (id integer, due date, at timestamptz, secret_day date)');
    await t.knex.raw(
      'create table alarms (id integer, due timestamptz, at timestamptz, secret_day date)',
    );
    const on = (day) => ({
      due: new Date(2026, 2, day),
      at: new Date(2026, 2, day),
      secret_day: new Date(2026, 2, day),
    });
    const instants = ['2026-02-28T23:00:00.000Z', '2026-03-01T23:00:00.000Z'];
    expect(await changesOf(t, on(1), on(2))).to.deep.equal({
      due: ['2026-03-01', '2026-03-02'],
      at: instants,
      secret_day: ['[FILTERED]', '[FILTERED]'],
    });
    expect((await changesOf(t, on(1), on(2), 'alarm')).due).to.deep.equal(instants);
    for (const due of ['2026-03-01', new Date('2026-03-01')])
      expect(await changesOf(t, on(1), { ...on(1), due })).to.deep.equal({});
  });

  it('has no password in a JSON column, and no change where the row is written as it was', async () => {
    appIn(t, 'Europe/Berlin');
    await t.knex.schema.createTable('tasks', (table) => {
      table.increments();
      table.json('doc');
      table.decimal('price', 8, 2);
      table.boolean('done');
      table.date('due');
    });
    const values = { price: 10, done: true, due: '2026-03-01' };
    await t
      .knex('tasks')
      .insert({ ...values, doc: JSON.stringify({ user: 'ada', password: 'SECRET-1' }) });
    const edits = action('edits', async (_payload, { db, track }) => {
      const before = await db('tasks').first();
      await db('tasks').update({ doc: JSON.stringify({ user: 'bea', password: 'SECRET-2' }) });
      return ok(track('task', { before, after: { ...(await db('tasks').first()), ...values } }));
    });
    const { changes } = (await t.runtime().perform(edits)).action.result;
    expect(changes['task#1']).to.have.keys('doc');
    expect(await t.dump())
      .to.include('bea')
      .and.not.include('SECRET');
  });
});

onPostgres('a tracked row that pg has read', (t) => {
  for (const zone of ['Europe/Berlin', 'UTC', 'America/Sao_Paulo']) {
    it(`has its days in ${zone}, also while a stream is open`, async () => {
      appIn(t, zone);
      await t.knex.raw('create table tasks (id integer, due date, days date[])');
      await t.knex('tasks').insert({ id: 1, due: '2017-10-15', days: ['2026-03-01'] });
      const reads = action('reads', async (_payload, { db, track }) => {
        for await (const after of db('tasks').stream()) track('task', { after });
        return ok();
      });
      expect((await t.runtime().perform(reads)).action.result.changes['task#1']).to.deep.equal({
        id: [null, 1],
        due: [null, '2017-10-15'],
        days: [null, ['2026-03-01']],
      });
    });
  }
});
