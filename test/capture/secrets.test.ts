import { expect } from 'chai';
import express from 'express';
import { defineProcess, ok } from 'rdux';
import { dashboard } from 'rdux/dashboard';
import request from 'supertest';
import { action } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { captured } from './projects';

const SECRET = /q7Xr2Lm9/;
const SETTINGS = [
  'create table settings (id integer primary key, name text, value text)',
  `insert into settings values (1, 'api_token', 'q7Xr2Lm9Vb4Tz8Kc5Wd3'), (2, 'theme', 'dark')`,
];

const write = action('write', (_, { db, opts }) => db.raw(opts.text).then(() => ok()));
const act = (runtime, text, actorId = 1) =>
  runtime.perform(write, {}, { opts: { text }, meta: { actorId } });

/** Each change's own page, and its action's. */
async function pagesOf(runtime) {
  const app = express().use('/r', dashboard({ runtime, authorize: () => true }));
  let text = '';
  for await (const { id, actionId } of runtime.changes.iterate()) {
    for (const path of [`changes/${id}`, `actions/${actionId}`, `actions/${actionId}/changes`])
      text += (await request(app).get(`/r/${path}`).expect(200)).text;
  }
  return text;
}

async function allShown(runtime) {
  return JSON.stringify(await runtime.changes.find()) + (await pagesOf(runtime));
}

onEachDatabase('a captured value that its row names as a secret', (t) => {
  async function updated(options = {}, runtimeOptions = {}) {
    const { runtime } = await captured(t, SETTINGS, { settings: options }, runtimeOptions);
    await act(runtime, `update settings set value = value || 'er'`);
    return runtime;
  }

  it('goes by the name that the row had at each change', async () => {
    const runtime = await updated();
    const first = (values) => t.knex('settings').where({ id: 1 }).update(values);
    await first({ name: 'motd', value: 'Hi' });
    await first({ value: 'Hello' });
    await first({ name: 'api_key', value: null });
    await first({ value: 'q7Xr2Lm9' });
    const { items } = await runtime.changes.find({ table: 'settings', key: 1, order: 'oldest' });
    const values = items.map(({ after }) => after.value);
    expect(values).to.deep.equal(['[FILTERED]', 'Hi', 'Hello', null, '[FILTERED]']);
    for (const change of items) expect(await runtime.changes.get(change.id)).to.deep.equal(change);
  });

  it('stays hidden where the name has been erased', async () => {
    const runtime = await updated();
    await act(runtime, 'delete from settings where id = 1', 2);
    await runtime.erase({ actorId: 2 });
    expect(await allShown(runtime))
      .to.include('darker')
      .and.not.match(SECRET);
  });

  it('stays hidden once the table is dropped', async () => {
    const runtime = await updated();
    await act(runtime, 'delete from settings where id = 2');
    await t.knex.schema.dropTable('settings');
    expect(await allShown(runtime))
      .to.include('darker')
      .and.not.match(SECRET);
  });

  it('is hidden by a name that is kept', async () => {
    expect(await allShown(await updated({ keep: ['name'] })))
      .to.include('darker')
      .and.not.match(/q7Xr2Lm9|api_token|&#34;theme|"theme/);
  });

  it('is hidden in the dashboard of a runtime with no default rules', async () => {
    expect(await pagesOf(await updated({}, { defaultFilter: false })))
      .to.include('darker')
      .and.not.match(SECRET);
  });
});

onEachDatabase('secrets in captured changes', (t) => {
  it("hides what a process's filter hid, also from a runtime that does not know it", async () => {
    const schema = ['create table accounts (id integer primary key, iban text, bank text)'];
    const { runtime } = await captured(t, schema, { accounts: {} });
    const add = action('add', (row, { db }) => db('accounts').insert(row).then(ok));
    const steps = [{ action: add, payload: (row) => row }];
    const open = defineProcess({ name: 'open', filter: ['iban'], steps });
    await runtime.start(open, { id: 1, iban: 'q7Xr2Lm9', bank: 'Northern' });
    for (const reader of [runtime, t.runtime()])
      expect(await allShown(reader))
        .to.include('Northern')
        .and.not.match(SECRET);
  });

  it('hides the kept key of a table that was renamed and then dropped', async () => {
    const schema = ['create table invites (code text primary key)'];
    const { runtime } = await captured(t, schema, { invites: { keep: ['code'] } });
    await t.knex.schema.renameTable('invites', 'offers');
    await act(runtime, `insert into offers values ('q7Xr2Lm9')`);
    await t.knex.schema.dropTable('offers');
    expect(await allShown(runtime))
      .to.include('offers')
      .and.not.match(SECRET);
  });
});
