import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { ok } from 'rdux';
import { captureTables } from 'rdux/migrations';
import * as migration from '../../migrations/20261220000009_rdux_changes';
import { createAccounts, event } from '../entities/shared';
import { action, addItem, newKey, times } from '../support/helpers';
import { onEachDatabase, onPostgres, throughPgBouncer } from '../support/suite';
import { clientOf, linksIn, textOf } from './client';

const MARKUP = `"'><script>alert(1)</script>`;

/** Its payload is nothing, so that only captured changes can put a value on a page. */
const writes = (name, write, more = { down: 'auto' }) =>
  action(name, async (_payload, ctx) => ok(void (await write(ctx.db, ctx))), more);

onEachDatabase('captured changes in the dashboard', (t) => {
  let runtime, client, count;
  const run = async (name, write, actorId = 'ada') => {
    const definition = writes(`${name}${count++ || ''}`, write);
    return (await runtime.perform(definition, undefined, { meta: { actorId } })).action.id;
  };
  const note = (id) => t.knex('notes').where({ id }).first();
  const follow = async (path, text) => {
    const link = linksIn(await client.html(path)).find((one) => one.text.includes(text));
    expect(link, `'${text}' on ${path}`).not.to.equal(undefined);
    return link.path;
  };

  beforeEach(async () => {
    count = 0;
    await t.knex.schema.createTable('notes', (table) => {
      table.integer('id').primary();
      table.text('title');
      table.text('body');
      table.jsonb('settings');
      table.binary('scan');
      table.text('iban');
      table.text('recovery');
    });
    await t.knex('notes').insert({ id: 1, title: 'First', body: 'From before' });
    await captureTables(t.knex, { notes: { hide: ['iban'], keep: ['recovery'] }, items: {} });
    runtime = t.runtime();
    client = clientOf(runtime);
  });

  it("shows an action's changes and its children's, in the order in which they were made", async () => {
    const grandchild = writes('grandchild', (db) => db('notes').where({ id: 2 }).delete());
    const child = writes('child', async (db, { perform }) => {
      await db('notes').insert({ id: 2, title: 'Second' });
      await perform(grandchild);
    });
    const id = await run('edit', async (db, { perform }) => {
      await db('notes').update({ title: 'Edited' });
      await perform(child);
      await db('items').insert({ name: 'last' });
    });
    const page = await client.read(`/actions/${id}`);
    expect(page).to.match(
      new RegExp(
        'notes#1 update History Column Before After title First Edited ' +
          '.*notes#2 insert in child .*Second.*notes#2 delete in grandchild .*Second.*items#1 insert',
      ),
    );
    expect(page).not.to.match(/From before|nothing to undo|stored no/);
    expect(await client.offered(`/actions/${id}`)).to.deep.equal(['revert']);
  });

  it('pages a large action, and leaves out and repeats nothing', async () => {
    const insert = (from) => (db) => db('notes').insert(times(40, (n) => ({ id: from + n })));
    const id = await run('import', async (db, { perform }) => {
      await insert(100)(db);
      await perform(writes('part', insert(140)));
      await insert(180)(db);
    });
    const rowsOn = async (path) => (await client.read(path)).match(/(?<=notes#)\d+/g).map(Number);
    expect(await rowsOn(`/actions/${id}`)).to.have.length(10);
    const first = await follow(`/actions/${id}`, 'All 120 changes');
    const second = await follow(first, 'Next');
    const third = await follow(second, 'Next');
    const pages = [await rowsOn(first), await rowsOn(second), await rowsOn(third)];
    expect(pages.flat()).to.deep.equal(times(120, (n) => 100 + n));
    expect(await client.read(third)).not.to.include('Next');
    expect(await client.read(`/actions/${id}/preview`)).to.include('And 95 more');
  });

  it('tells null, empty text and the text "null" apart, and finds the difference in long values', async () => {
    const long = (word) => `${'start '.repeat(2000)}${word}${' end'.repeat(2000)}`;
    const settings = (theme) => JSON.stringify({ list: times(30, String), look: { theme } });
    await t.knex('notes').update({ title: null, body: long('cat'), settings: settings('light') });
    const id = await run('edit', async (db) => {
      const scan = Buffer.alloc(3000, 0xab);
      await db('notes').update({ title: '', body: long('dog'), settings: settings('dark'), scan });
      await db('notes').update({ title: 'null' });
    });
    const html = await client.html(`/actions/${id}`);
    expect(html.match(/<mark>.*?<\/mark>/g)).to.deep.equal([
      '<mark>cat</mark>',
      '<mark>dog</mark>',
    ]);
    expect(html.match(/(?<=class=")\w+">(null|empty text)(?=<)/g).sort()).to.deep.equal([
      'token">empty text',
      'token">empty text',
      'token">null',
      'token">null',
      'verbatim">null',
    ]);
    expect(textOf(html))
      .to.include('settings .look.theme light dark')
      .and.match(/\\x(ab)+… The start of 3,000 bytes/);
    expect(html.length).to.be.below(20_000);
  });

  it('lists changes by table, key, time and action, and those made outside any', async () => {
    const id = await run('add', (db) => db('items').insert({ name: 'a' }));
    await t.knex('notes').update({ title: 'By hand' });
    await run('add', (db) => db('notes').insert({ id: 2 }));
    const rows = async (query) =>
      (await client.read(`/changes?${new URLSearchParams(query)}`)).match(/\w+#\d/g) ?? [];
    expect(await rows({})).to.deep.equal(['notes#2', 'notes#1', 'items#1']);
    expect(await rows({ table: 'notes' })).to.deep.equal(['notes#2', 'notes#1']);
    expect(await rows({ table: 'notes', key: '2' })).to.deep.equal(['notes#2']);
    expect(await rows({ made: 'outside any action' })).to.deep.equal(['notes#1']);
    expect(await rows({ actionId: id })).to.deep.equal(['items#1']);
    expect([await rows({ since: '1h' }), await rows({ until: '1h' })]).to.deep.equal([
      await rows({}),
      [],
    ]);
    expect(await client.read('/changes')).to.match(/update title outside any action .* add by ada/);
    expect(await client.read(await follow('/changes?table=notes&limit=1', 'Older')))
      .to.include('notes#1')
      .and.not.include('notes#2');

    const malformed = ['made=x', 'key=1', 'since=x', 'cursor=x', 'actionId=1', 'row=1'];
    for (const query of [...malformed, `made=outside+any+action&actionId=${id}`])
      await client.get(`/changes?${query}`).expect(400);
    await client.get(`/actions/${id}/changes?cursor=x`).expect(400);
    for (const path of [
      '/changes/x',
      '/changes/999',
      `/changes/${'9'.repeat(30)}`,
      '/actions/x/changes',
      '/actions/x/preview',
    ])
      await client.get(path).expect(404);
  });

  it("steps through a row's history, with the whole row at each change and who made it", async () => {
    const id = await run('rename', (db) => db('notes').update({ title: 'Renamed' }));
    await t.knex('notes').update({ body: 'By hand' });
    await run('move', (db) => db('notes').update({ id: 5 }), 'bob');
    await run('remove', (db) => db('notes').delete());

    const paths = [await follow(`/actions/${id}`, 'History')];
    while (paths.length < 4) paths.push(await follow(paths.at(-1), 'Later →'));
    const states = [];
    for (const path of paths)
      states.push(
        /The row (\w+) it Column Value (.*) settings/
          .exec(await client.read(path))
          .slice(1)
          .join(': '),
      );
    expect(states).to.deep.equal([
      'after: id 1 title Renamed body From before',
      'after: id 1 title Renamed body By hand',
      'after: id 5 title Renamed body By hand',
      'before: id 5 title Renamed body By hand',
    ]);
    expect(await client.read(paths[0])).to.match(
      /move1 by bob .*outside any action .*rename by ada/,
    );
    expect([await follow(paths[0], 'rename'), await follow(paths[0], 'bob')]).to.deep.equal([
      `/actions/${id}`,
      '/actions?actorId=bob',
    ]);
  });

  it('reaches each end of a long history', async () => {
    for (const title of times(20, (n) => `v${n}`)) await t.knex('notes').update({ title });
    const older = await follow(await follow('/changes', 'notes#1'), 'Earlier changes');
    expect(await client.read(older))
      .to.include('id 1 title v3 ')
      .and.not.include('Earlier changes');
    expect(await client.read(await follow(older, 'Later changes'))).to.include('id 1 title v19 ');
  });

  it('keeps odd names and keys as text, and gives each row its own history', async () => {
    const table = `odd <script> table`;
    await t.knex.schema.createTable(table, (builder) => {
      builder.text('a/b');
      builder.binary('bytes');
      builder.text(MARKUP.slice(2));
      builder.primary(['a/b', 'bytes']);
    });
    await captureTables(t.knex, { [table]: {} });
    const keys = ['', ' ', '..', 'a/b?c#d%', MARKUP, '😀'];
    const rowOf = (key, value) => ({
      'a/b': key,
      bytes: Buffer.from([0, 255]),
      [MARKUP.slice(2)]: value,
    });
    const id = await run('fill', (db) =>
      db(table).insert(keys.map((key, at) => rowOf(key, `was${at}`))),
    );
    for (const [at, key] of keys.entries())
      await t
        .knex(table)
        .where({ 'a/b': key })
        .update(rowOf(key, `now${at}`));

    for (const path of [
      `/changes?${new URLSearchParams({ table, made: 'outside any action' })}`,
      `/actions/${id}/preview`,
    ]) {
      const seen = [];
      for (const link of linksIn(await client.html(path)).filter(({ text }) =>
        text.includes('\\x00ff'),
      ))
        seen.push(/was\d now\d/.exec(await client.read(link.path))[0]);
      expect(seen.sort(), path).to.deep.equal(keys.map((_, at) => `was${at} now${at}`));
    }
  });

  it('shows no hidden, kept, secret-looking or encrypted value, even with no default filter', async () => {
    await createAccounts(t.knex);
    await t.knex.schema.createTable('options', (table) => {
      table.text('name').primary();
      table.text('value');
    });
    await captureTables(t.knex, { accounts: {}, options: {} });
    const filed = event('filed', {
      encrypt: ['code'],
      apply: (_state, { code }) => ({ name: code }),
    });
    runtime = t.runtime({ register: [filed], keys: [newKey('k')], defaultFilter: false });
    client = clientOf(runtime);
    const secrets = (n) => ({
      iban: `SECRET${n}`,
      recovery: `SECRET${n}`,
      settings: JSON.stringify({ password: `SECRET${n}` }),
    });
    const ids = [
      await run('add', (db) => db('notes').insert({ id: 2, ...secrets(1) })),
      await run('edit', (db) =>
        db('notes')
          .where({ id: 1 })
          .update({ ...secrets(2), iban: null }),
      ),
      await run('set', (db) => db('options').insert({ name: 'api_token', value: 'SECRET3' })),
      await run('set', (db) => db('options').update({ value: 'SECRET4' })),
      await run('file', (_db, { emit }) => emit(filed, { data: { code: 'SECRET5' } })),
    ];
    const { items } = await runtime.changes.find();
    expect(JSON.stringify(items).match(/SECRET\d/g)).to.include.members(
      times(5, (n) => `SECRET${n + 1}`),
    );
    const withValues = [
      ...ids.flatMap((id) => [`/actions/${id}`, `/actions/${id}/changes`]),
      ...items.map(({ id }) => `/changes/${id}`),
      `/actions/${ids[1]}/preview`,
      `/actions/${ids[3]}/preview`,
    ];
    for (const path of withValues)
      expect(await client.html(path), path)
        .to.include('[FILTERED]')
        .and.not.include('SECRET');
    for (const path of ['/changes', ...ids.map((id) => `/actions/${id}/preview`)])
      expect(await client.html(path), path).not.to.include('SECRET');
  });

  it('hides an encrypted value deep in a long column, and refuses a search by a secret key', async () => {
    await createAccounts(t.knex);
    await t.knex.schema.alterTable('accounts', (table) => table.text('story'));
    await t.knex.schema.createTable('logins', (table) => table.text('token').primary());
    await captureTables(t.knex, { accounts: {}, logins: { keep: ['token'] } });
    const told = event('told', {
      encrypt: ['code'],
      apply: (_state, { code }) => ({ story: `${'. '.repeat(5000)}${code}` }),
    });
    runtime = t.runtime({ register: [told], keys: [newKey('k')] });
    client = clientOf(runtime);
    await runtime.emit(told, { data: { code: 'SECRET1' } });
    await t.knex('logins').insert({ token: 'SECRET2' });
    for (const row of ['accounts#1', 'logins#[FILTERED]'])
      expect(await client.html(await follow('/changes', row)), row).not.to.include('SECRET');
    await client.get('/changes?table=logins&key=guess').expect(400);
  });

  it('previews what a revert will put back, changes nothing, and then reverts', async () => {
    await t.knex('items').insert({ name: 'old' });
    const id = await run('edit', async (db) => {
      await db('notes').update({ title: 'Edited' });
      await db('items').delete();
      await db('notes').insert({ id: 2 });
    });
    const before = await t.dump();
    const preview = await follow(`/actions/${id}`, 'Preview');
    expect(await client.read(preview)).to.match(
      /Delete notes#2 .*Bring back items#1 .*old.*Restore notes#1 .*From Back to title Edited First/,
    );
    expect([await client.offered(preview), await t.dump()]).to.deep.equal([['revert'], before]);

    const { headers } = await client.post(`/actions/${id}/revert`).expect(303);
    expect(await client.read(headers.location.replace('/rdux', '')))
      .to.include('title Edited First')
      .and.not.include('nothing to undo');
    expect([(await note(1)).title, await t.names()]).to.deep.equal(['First', ['old']]);
    expect(await client.read(preview)).to.include('ALREADY_REVERTED It has been reverted already');
    expect(await client.offered(preview)).to.deep.equal([]);
  });

  it('shows conflicts with their rows and causes, in a preview and after a revert or a redo', async () => {
    const id = await run('edit', (db) => db('notes').update({ title: 'Mine' }));
    const later = await run('overwrite', (db) => db('notes').update({ title: 'Theirs' }), 'bob');
    const expectConflict = async (html, cause, by) => {
      expect(textOf(html)).to.include(`Conflicts Row Column Caused by notes#1 title ${by}`);
      const links = linksIn(html);
      const row = links.find(({ text }) => text === 'notes#1');
      expect(await client.read(row.path)).to.include(cause);
      expect(html).not.to.include('method="post"');
      return links.map(({ path }) => path);
    };
    const pages = [
      await client.html(`/actions/${id}/preview`),
      (await client.post(`/actions/${id}/revert`).expect(409)).text,
    ];
    for (const html of pages)
      expect(await expectConflict(html, 'Mine Theirs', 'overwrite1 by bob')).to.include(
        `/actions/${later}`,
      );

    await runtime.revert(later);
    await runtime.revert(id);
    await t.knex('notes').update({ title: 'By hand' });
    const redo = await client.post(`/actions/${id}/retry`).expect(409);
    await expectConflict(redo.text, 'First By hand', 'outside any action');
    expect((await note(1)).title).to.equal('By hand');
  });

  it('makes the dry run only for someone who may revert, and who has asked for it', async () => {
    const id = await run('edit', (db) => db('notes').update({ title: 'Mine' }));
    await t.knex('notes').update({ title: 'Theirs' });
    const path = `/actions/${id}/preview`;
    const readOnly = clientOf(runtime, { readOnly: true });
    // Only a dry run finds the conflict.
    expect(await client.read(`/actions/${id}`)).not.to.match(/conflict/i);
    expect(await client.offered(`/actions/${id}`)).to.deep.equal(['revert']);
    expect(await readOnly.html(`/actions/${id}`))
      .to.include('Mine')
      .and.not.include('/preview');
    for (const request of [
      () => readOnly.get(path),
      () => clientOf(runtime, { authorize: () => false }).get(path),
      () => client.get(path).set('Sec-Fetch-Site', 'cross-site'),
      () => client.get(path).set('Sec-Purpose', 'prefetch'),
    ])
      expect((await request().expect(403)).text).not.to.match(/conflict/i);
    const asked = await client.get(path).set('Sec-Fetch-Site', 'same-origin').expect(200);
    expect(asked.text).to.include('REVERT_CONFLICT');
  });
});

onEachDatabase('the dashboard of an app that captures nothing', (t) => {
  for (const migrated of [true, false]) {
    it(`says nothing of changes, ${migrated ? 'after' : 'before'} their migration`, async () => {
      if (!migrated) await migration.down(t.knex);
      const runtime = t.runtime();
      const client = clientOf(runtime);
      const { id } = (await runtime.perform(addItem, { name: 'a' })).action;
      for (const path of ['/', '/actions', `/actions/${id}`])
        expect(await client.html(path), path).not.to.match(/\/changes|\/preview/);
      expect(await client.read('/changes')).to.include('No table is captured');
      expect(await client.read(`/actions/${id}/changes`)).to.include('No changes were captured');
      expect(await client.read(`/actions/${id}/preview`)).to.include('Its own down decides');
      await client.get('/changes/1').expect(404);
      expect(await t.names()).to.deep.equal(['a']);
    });
  }
});

onPostgres('the dashboard of a role that may not read changes', (t) => {
  it('keeps its other pages, and logs why', async function () {
    if (throughPgBouncer) this.skip();
    await captureTables(t.knex, { items: {} });
    const { id } = (await t.runtime().perform(addItem, { name: 'a' })).action;
    const role = `rdux_${randomUUID().slice(0, 8)}`;
    await t.knex.raw(`create role ${role}; grant usage on schema public to ${role};
      grant select on all tables in schema public to ${role};
      revoke select on rdux_changes from ${role}`);
    t.onClose(() => t.knex.raw(`drop owned by ${role}; drop role ${role}`));
    const runtime = t.runtime({ knex: t.connect({ connection: t.urlWith({ role }) }) });
    const client = clientOf(runtime, { readOnly: true });
    expect(await client.html(`/actions/${id}`))
      .to.include('item.add')
      .and.not.include('/changes');
    expect(t.logs.join()).to.include('The dashboard shows no captured changes');
  });
});
