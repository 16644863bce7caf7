import { expect } from 'chai';
import express5 from 'express';
import express4 from 'express4';
import rdux, { defineProcess, defineReactor, fail, ok } from 'rdux';
import { dashboard } from 'rdux/dashboard';
import request from 'supertest';
import { counted, createAccounts, event } from '../entities/shared';
import { action, addItem, boom, newKey, refused, thrownBy, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const MARKUP = `"'><script>alert(1)</script>`;
const SAME_ORIGIN = { 'Sec-Fetch-Site': 'same-origin' };
const text = (html) =>
  html
    .replace(/<[^>]*>/g, ' ')
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))
    .replace(/\s+/g, ' ');

onEachDatabase('the dashboard', (t) => {
  let runtime, ids, broken;
  const flaky = action(`flaky${MARKUP}`, () => (broken ? boom(MARKUP) : ok()));
  const filed = event(`filed${MARKUP}`, {
    encrypt: ['code'],
    apply: (_state, { code, name }) => ({ tax_id: code, name }),
  });
  const reacts = defineReactor({
    name: MARKUP,
    on: [filed],
    maxAttempts: 1,
    call: () => boom(MARKUP),
  });
  const flow = defineProcess({ name: MARKUP, steps: [flaky] });
  const files = action('files', async (_payload, { emit, track, perform }) => {
    track(MARKUP, {
      before: { id: MARKUP, [MARKUP]: 1, password: 'a' },
      after: { id: MARKUP, [MARKUP]: MARKUP, password: 'HIDDEN' },
    });
    await emit(filed, {
      id: MARKUP,
      data: { code: 'HIDDEN-code', name: MARKUP, token: 'HIDDEN-token' },
    });
    return perform(action(MARKUP, () => ok()));
  });

  beforeEach(async () => {
    broken = true;
    await createAccounts(t.knex, { textId: true });
    // With no default filter, secrets are stored, and the dashboard alone must hide them.
    runtime = t.runtime({ register: [filed, reacts], keys: [newKey('k')], defaultFilter: false });
    const meta = {
      actorId: MARKUP,
      requestId: MARKUP,
      stream: MARKUP,
      reason: MARKUP,
      cookie: 'HIDDEN',
    };
    const payload = { [MARKUP]: MARKUP, password: 'HIDDEN' };
    const parent = (await runtime.perform(files, payload, { meta })).action.id;
    await runtime.emit(counted, { id: MARKUP });
    await thrownBy(runtime.perform(flaky, payload, { meta }));
    const failed = (await t.actions()).at(-1).id;
    await thrownBy(runtime.start(flow, payload, { meta }));
    const worker = runtime.work();
    await worker.drain().then(worker.stop);
    const first = async (reader) => (await runtime[reader].find({ order: 'oldest' })).items[0].id;
    const added = (await runtime.perform(addItem, { name: 'a' }, { meta: { actorId: '=1+1' } }))
      .action.id;
    ids = {
      parent,
      failed,
      added,
      process: await first('processes'),
      job: await first('jobs'),
      event: await first('events'),
    };
    broken = false;
  });

  const pages = () => [
    '/',
    '/?range=1h',
    '/?range=7d',
    '/?range=30d',
    '/actions',
    `/actions?name=${encodeURIComponent(MARKUP)}`,
    `/actions/${ids.parent}`,
    `/actions/${ids.failed}`,
    '/processes',
    `/processes/${ids.process}`,
    '/events',
    `/events/${ids.event}`,
    '/entities',
    '/entities/account',
    `/entities/account/${encodeURIComponent(MARKUP)}`,
    `/entities/account/${encodeURIComponent(MARKUP)}?version=1`,
    '/jobs',
    `/jobs/${ids.job}`,
  ];
  const buttons = () => [
    `/actions/${ids.added}/revert`,
    `/actions/${ids.failed}/retry`,
    `/processes/${ids.process}/resume`,
    `/jobs/${ids.job}/retry`,
  ];

  function client(options = {}, express = express5) {
    const app = express().use(rdux({ runtime, actor: () => 'staff' }));
    app.use(
      '/at/:tenant',
      dashboard({ runtime, authorize: () => true, readOnly: false, ...options }),
    );
    return {
      get: (path) => request(app).get(`/at/x${path}`).buffer().parse(asText),
      post: (path, headers = SAME_ORIGIN, reason = 'a reason') =>
        request(app).post(`/at/x${path}`).set(headers).type('form').send({ reason }),
      read: async (path) => text((await request(app).get(`/at/x${path}`).expect(200)).text),
    };
  }

  it('refuses to be built without authorize', async () => {
    await refused(() => dashboard({ runtime }), 'INVALID_CONFIG', /authorize/);
    await refused(() => dashboard(), 'INVALID_CONFIG', /authorize/);
  });

  it('refuses every route to a caller whom authorize rejects', async () => {
    const before = await t.dump();
    const reads = [
      ...pages(),
      '/actions/export',
      '/changes',
      '/changes/1',
      `/actions/${ids.added}/changes`,
      `/actions/${ids.added}/preview`,
      '/style.css',
      '/icon.svg',
    ];
    const routes = dashboard({ runtime, authorize: () => true }).stack.filter(({ route }) => route);
    const paths = [...reads, ...buttons()].map((path) => path.replace(/\?.*/, ''));
    expect(
      routes
        .filter((layer) => !paths.some((path) => layer.match(path)))
        .map(({ route }) => route.path),
    ).to.deep.equal([]);
    for (const authorize of [() => false, async () => false, () => 'truthy', () => boom()]) {
      const { get, post } = client({ authorize });
      for (const response of await Promise.all([
        ...reads.map(get),
        ...buttons().map((path) => post(path)),
      ])) {
        expect([response.status, response.text ?? response.body]).to.deep.equal([
          403,
          'You are not allowed to see this page.',
        ]);
      }
    }
    expect(await t.dump()).to.equal(before);
  });

  for (const [version, express] of Object.entries({ 4: express4, 5: express5 })) {
    it(`keeps markup as text and secrets hidden, on every page (Express ${version})`, async () => {
      const { get } = client({}, express);
      for (const path of pages()) {
        const { status, body, headers } = await get(path);
        expect(status, `${path} ${t.logs.at(-1)}`).to.equal(200);
        expect(body, path)
          .to.include('&#60;script&#62;')
          .and.not.match(/<script|HIDDEN|(href|src|action)="(?!\/at\/x\/|#)/);
        expect(headers['content-security-policy'])
          .to.match(/^default-src 'none';/)
          .and.not.include('unsafe');
      }
    });
  }

  it('changes nothing on a cross-site POST, with no reason, or when read-only', async () => {
    const before = await t.dump();
    const foreign = [
      {},
      { 'Sec-Fetch-Site': 'cross-site' },
      { 'Sec-Fetch-Site': 'same-site' },
      { Origin: 'https://other.example' },
      { Origin: 'null' },
    ];
    for (const path of buttons()) {
      for (const headers of foreign) await client().post(path, headers).expect(403);
      await client().post(path, SAME_ORIGIN, ' ').expect(400);
      await client({ readOnly: undefined }).post(path).expect(403);
      await client().get(path).expect(404);
    }
    expect(await t.dump()).to.equal(before);
    expect(await client({ readOnly: undefined }).read(`/actions/${ids.added}`)).to.include(
      'Revert This dashboard is read-only.',
    );
  });

  it('records each button with who pressed it and why, and then says why it is off', async () => {
    const { post, read } = client();
    for (const path of buttons())
      await post(path, { Origin: 'http://app.example', Host: 'app.example' }).expect(303);
    const pressed = await t.actions({ actorId: 'staff', meta: { reason: 'a reason' } });
    expect(pressed.map(({ name }) => name)).to.deep.equal([
      'item.add.revert',
      flaky.name,
      'rdux.process.resume',
      'rdux.job.retry',
    ]);
    expect([
      await t.names(),
      (await runtime.processes.get(ids.process)).status,
      (await runtime.jobs.get(ids.job)).status,
    ]).to.deep.equal([[], 'ok', 'pending']);
    const before = await t.dump();
    for (const path of buttons()) await post(path).expect(409);
    expect(await t.dump()).to.equal(before);
    expect(await read(`/actions/${ids.added}`)).to.match(
      /Revert It has been reverted already.*Reverts and retries.*item\.add\.revert/,
    );
    expect(await read(`/actions/${ids.parent}`)).to.match(
      /stored no `downPayload`.*Changes to.*Children.*Events/,
    );
  });

  it('never puts a retry down to the original actor', async () => {
    await client({ actor: () => undefined })
      .post(`/actions/${ids.failed}/retry`)
      .expect(303);
    expect((await t.actions({ originId: ids.failed }))[0].meta).not.to.have.property('actorId');
  });

  it('says so when the app declines or throws', async () => {
    const stubborn = action('stubborn', (how) => ok(1, { downPayload: how }), {
      down: (how) => (how === 'fail' ? fail('locked') : boom('HIDDEN')),
    });
    const press = async (how) =>
      client().post(`/actions/${(await runtime.perform(stubborn, how)).action.id}/revert`);
    const [declined, threw] = [await press('fail'), await press('throw')];
    expect([declined.status, threw.status]).to.deep.equal([409, 500]);
    expect(text(declined.text + threw.text))
      .to.match(/declined.*locked.*threw an error/)
      .and.not.include('HIDDEN');
  });

  it('answers a malformed filter with 400, and what is not there with 404', async () => {
    const { get } = client();
    const malformed = [
      '/actions?status=nope',
      '/actions/export?actor=1',
      '/actions?since=01/02/2026',
      '/actions?cursor=x',
      '/actions?limit=-1',
      '/actions?resource=task',
      '/actions?payload={',
      '/actions?meta=x',
      '/actions?name=a&name=b',
      '/actions/export?until=x',
      '/actions/export?format=xml',
      '/processes?status=x',
      '/events?actionId=1',
      '/jobs?status=x',
      '/?range=x',
      '/entities/account?column=nope',
      '/entities/account/x?version=-1',
      '/actions/%E0',
    ];
    for (const path of malformed) expect((await get(path)).status, path).to.equal(400);
    for (const path of [
      '/actions/x',
      '/processes/x',
      '/events/x',
      '/jobs/x',
      '/entities/x',
      '/entities/account/x',
      '/nowhere',
    ]) {
      expect((await get(path)).status, path).to.equal(404);
    }
  });

  it('keeps its filters from page to page, and exports them with formulas as text', async () => {
    const noop = action('noop', () => ok());
    for (const n of times(5, String)) await runtime.perform(noop, { n: `v${n}`, odd: n % 2 === 1 });
    const { get, read } = client();
    const { body } = await get('/actions?name=noop&payload=odd%3Dfalse&limit=2');
    const older = /href="\/at\/x([^"]*)">Older/.exec(body)[1].replaceAll('&#38;', '&');
    expect([text(body).match(/v\d/g), (await read(older)).match(/v\d/g)]).to.deep.equal([
      ['v4', 'v2'],
      ['v0'],
    ]);
    expect(await read('/actions?name=none')).to.include('Nothing matches');
    expect(
      (await get('/actions/export?format=ndjson&name=noop')).body.trim().split('\n'),
    ).to.have.length(5);
    expect((await get('/actions/export')).body)
      .to.include(",'=1+1,")
      .and.not.include('HIDDEN');
  });

  it('finds an entity by any column, and shows what each event changed', async () => {
    const { read } = client();
    const found = async (query) => (await read(`/entities/account?${query}`)).includes('account#');
    const searches = [
      'column=count&value=1',
      'column=active&value=true',
      'column=balance&value=1.5',
      `value=${encodeURIComponent(MARKUP)}`,
    ];
    const misses = [
      'column=count&value=x',
      'column=count&value=99999999999',
      'column=due&value=x',
      'column=born&value=x',
      'column=name&value=%00',
      'column=tax_id&value=HIDDEN-code',
    ];
    for (const query of [...searches, ...misses])
      expect(await found(query), query).to.equal(searches.includes(query));
    expect(await read(`/entities/account/${encodeURIComponent(MARKUP)}`)).to.match(
      /What counted changed Column Before After count 0 1 .*State at version 2/,
    );
  });

  it('counts a quiet hour exactly, and estimates a busy one', async () => {
    const { read } = client();
    expect(await read('/')).to.match(
      /Succeeded 2 Failed 2 Interrupted 0 Stuck processes 0 Dead jobs 1 .*Most frequent failures.* 2 Consumers/,
    );
    const noop = action('noop', () => ok());
    await Promise.all(times(330, () => runtime.perform(noop)));
    expect(Number(/Succeeded ≈ (\d+)/.exec(await read('/?range=30d'))[1])).to.be.within(320, 345);
  });
});

function asText(response, done) {
  let body = '';
  response
    .setEncoding('utf8')
    .on('data', (chunk) => (body += chunk))
    .on('end', () => done(null, body));
}
