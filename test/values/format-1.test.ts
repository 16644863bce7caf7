import { expect } from 'chai';
import * as rdux from 'rdux';
import { onEachDatabase } from '../support/suite';
import { appIn, ownText } from '../support/zones';
import { createTable, define } from './format-1.js';
import stored from './format-1.json';

const { entity, set, merged } = define(rdux);

onEachDatabase('values that format 1 stored, in Warsaw', (t) => {
  let runtime, handle, before;
  beforeEach(async () => {
    const { rows, events } = t.postgres ? stored.postgres : stored.sqlite;
    await createTable(t.knex, t.postgres);
    for (const row of rows) await t.knex.raw(`insert into olds values (${row})`);
    await t
      .knex('rdux_events')
      .insert(events.map((event) => ({ ...event, sequence: -event.sequence })));
    runtime = t.runtime({ register: [set, merged] });
    handle = runtime.entity(entity);
    before = await ownText(t, 'olds');
  });

  for (const zone of ['Europe/Warsaw', 'UTC', 'America/St_Johns']) {
    it(`are left as they are by a replay in ${zone}, which still mends what has drifted`, async () => {
      appIn(t, zone);
      expect(await handle.reprojectAll()).to.deep.equal({ checked: 10, drifted: [] });
      for (const id of [11, 23])
        expect(await handle.reproject(id)).to.deep.equal(await handle.get(id));
      await runtime.emit(merged, { id: 23, data: {} });
      await t.knex('olds').where('id', '>=', 20).update({ name: 'drifted' });
      expect(await handle.reprojectAll()).to.deep.equal({
        checked: 10,
        drifted: [20, 21, 22, 23, 24],
      });
      expect(await ownText(t, 'olds')).to.deep.equal(before);
      await t.knex('olds').where({ id: 11 }).update({ wall: '2026-07-05 12:00:00' });
      expect(await handle.matchesEvents(11)).to.equal(false);
    });
  }

  it('come back in that zone as they were written', async () => {
    appIn(t, 'Europe/Warsaw');
    await t.knex('olds').whereIn('id', [10, 11]).delete();
    expect(await handle.reprojectAll()).to.deep.equal({ checked: 10, drifted: [10, 11] });
    expect(await ownText(t, 'olds')).to.deep.equal(before);
  });
});
