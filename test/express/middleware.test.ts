import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { expect } from 'chai';
import express5 from 'express';
import express4 from 'express4';
import multer from 'multer';
import rdux, { defineQuery, ok } from 'rdux';
import request from 'supertest';
import { action, addItem, boom, eventually, gate, refused, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

const noop = action('noop', () => ok());
const F = '[FILTERED]';

for (const [version, express] of Object.entries({ 4: express4, 5: express5 })) {
  onEachDatabase(`the middleware on Express ${version}`, (t) => {
    const route = (call) => (req, res, next) => call(req).then((value) => res.json(value), next);
    const recording = route(async (req) => (await req.perform(noop, req.body)).action);
    const appWith = (options = {}) =>
      express()
        .set('env', 'test')
        .use(express.json(), rdux({ runtime: t.runtime(), ...options }));

    it("fills in the request's meta, with authentication mounted later", async () => {
      const app = appWith().use((req, _res, next) => ((req.user = { id: 7 }), next()));
      app.post('/tasks/:id', recording);
      const { body } = await request(app)
        .post('/tasks/5?view=full&token=abcdef')
        .send({ a: 1 })
        .set({
          'X-Request-Id': 'r1',
          'User-Agent': 'tests',
          Referer: 'https://user:pw@example.com/page?code=1#top',
        });
      expect(body.meta.ip).to.match(/127\.0\.0\.1|::1/);
      expect({ ...body.meta, ip: null }).to.deep.equal({
        requestId: 'r1',
        actorId: '7',
        ip: null,
        userAgent: 'tests',
        referer: 'https://example.com/page',
        method: 'POST',
        path: '/tasks/5',
        params: { id: '5', view: 'full', token: F },
      });
      expect(await t.actions({ actorId: 7, requestId: 'r1' })).to.have.length(1);
    });

    it('takes req.id first, and else makes one id for each request', async () => {
      const app = appWith().post(
        '/',
        route(async (req) => {
          req.id = req.query.id;
          const outcomes = [
            await req.perform(noop),
            await req.perform({ action: noop }),
            await req.rdux.perform(noop),
          ];
          return [...new Set(outcomes.map(({ action }) => action.meta.requestId))];
        }),
      );
      expect(
        (await request(app).post('/?id=own').set('X-Request-Id', 'header')).body,
      ).to.deep.equal(['own']);
      const made = [...(await request(app).post('/')).body, ...(await request(app).post('/')).body];
      expect(made).to.have.length(2);
      expect(made[0]).not.to.equal(made[1]);
    });

    it('lets `actor` and `meta` add and override, and never fail the request', async () => {
      const app = appWith({
        actor: (req) => req.get('who'),
        meta: () => ({ ip: 'hidden', tenant: 1 }),
      }).post('/', recording);
      expect((await request(app).post('/').set('who', 'me')).body.meta).to.include({
        actorId: 'me',
        ip: 'hidden',
        tenant: 1,
      });
      await request(appWith({ actor: () => boom(), meta: async () => boom() }).post('/', recording))
        .post('/')
        .expect(200);
      expect(t.logs.join()).to.match(/actor\(req\).*boom.*meta\(req\).*promise/);
    });

    it('keeps a token out of params, path and referer, also from a router above', async () => {
      const app = appWith().use(version === '4' ? '*' : '/*rest', (_req, _res, next) => next());
      app
        .get('/reset/:token', recording)
        .use('/invite/:token', express.Router().get('/accept', recording));
      const reset = await request(app)
        .get('/reset/s3cr%65t%2Fvalue?code=1')
        .set('Referer', 'http://example.com/reset/s3cret%2Fvalue?q=1');
      expect(reset.body.meta).to.deep.include({
        path: `/reset/${F}`,
        params: { token: F, code: '1' },
        referer: `http://example.com/reset/${F}`,
      });
      expect((await request(app).get('/invite/s3cret/accept')).body.meta.path).to.equal(
        `/invite/${F}/accept`,
      );
      expect(await t.dump()).not.to.include('s3cr');
    });

    it("applies an action's own filter to the request, and lets no client blank its trail", async () => {
      const filtered = action('filtered', () => ok(), { filter: ['code', 'card.number'] });
      const router = express.Router().post(
        '/:id',
        route(async (req) => (await req.perform(filtered, req.body)).action.meta),
      );
      const app = appWith().use('/invite/:code', router);
      const { body } = await request(app)
        .post('/invite/abc/42?card[number]=4111111111&token=42&pin=invite1')
        .send({ pin: 42 });
      expect([body.path, body.params.id]).to.deep.equal([`/invite/${F}/42`, '42']);
      expect(await t.dump()).not.to.include('4111111111');
    });

    it('survives very long headers, a forwarded address with a port, and a POST with no body', async () => {
      const app = appWith().set('trust proxy', true).post('/', recording);
      const { body } = await request(app)
        .post('/?a=%00')
        .expect(200)
        .set({
          'User-Agent': 'x'.repeat(10_000),
          'X-Request-Id': 'y'.repeat(4000),
          'X-Forwarded-For': '203.0.113.9:4711',
        });
      expect([body.meta.userAgent.length, body.meta.requestId.length, body.meta.ip]).to.deep.equal([
        1024,
        255,
        '203.0.113.9:4711',
      ]);
      expect(body.payload).to.deep.equal(version === '4' ? {} : null);
    });

    it('gives queries, and the methods of req.rdux, the meta too', async () => {
      const who = defineQuery({ name: 'who', call: (_payload, { meta }) => ok(meta.actorId) });
      const app = appWith({ actor: (req) => req.query.as });
      app.post(
        '/add',
        route(async (req) => [
          (await req.perform({ query: who })).val,
          await req.perform(addItem, { name: 'a' }),
        ]),
      );
      app.post(
        '/revert/:id',
        route((req) => req.rdux.revert(req.params.id)),
      );
      const [val, added] = (await request(app).post('/add?as=first')).body;
      const reverted = await request(app).post(`/revert/${added.action.id}?as=second`);
      expect([val, reverted.body.action.meta.actorId]).to.deep.equal(['first', 'second']);
      await request(app).post(`/revert/${added.action.id}`).expect(409);
      await request(app).post('/revert/unknown').expect(404);
    });

    it('nests an action performed through req', async () => {
      const app = appWith().post(
        '/',
        route((req) => req.perform(action('parent', () => req.perform(noop)))),
      );
      const { body } = await request(app).post('/');
      expect(
        await t.actions({ parentId: body.action.id, requestId: body.action.meta.requestId }),
      ).to.have.length(1);
    });

    it('ends and records an action whose client has gone', async () => {
      const [reached, gone] = [gate(), gate()];
      const slow = action(
        'slow',
        (_payload, { perform }) => (
          reached.open(),
          gone.then(() => perform(addItem, { name: 'a' }))
        ),
      );
      const server = appWith()
        .post('/', (req, res) => (res.on('close', gone.open), req.perform(slow)))
        .listen(0, '127.0.0.1');
      t.onClose(() => server.close());
      await once(server, 'listening');
      const client = httpRequest({ host: '127.0.0.1', port: server.address().port, method: 'POST' })
        .on('error', () => undefined)
        .end();
      await reached;
      client.destroy();
      await eventually(async () => (await t.statuses()).join() === 'slow ok,item.add ok');
    });

    it('has its own meta after an upload parser', async () => {
      const app = appWith({ actor: (req) => req.body.who }).post(
        '/',
        multer().single('file'),
        recording,
      );
      const responses = await Promise.all(
        times(8, (n) =>
          request(app).post('/').field('who', `u${n}`).attach('file', Buffer.alloc(200_000), 'f'),
        ),
      );
      expect(responses.map(({ body }) => body.meta.actorId)).to.deep.equal(
        times(8, (n) => `u${n}`),
      );
    });

    it("has its own meta, and no parent, in a callback that another request's action fires", async () => {
      const [queued, pool] = [gate(), []];
      const fires = action('fires', () => ok(void pool.pop()()));
      const app = appWith({ actor: (req) => req.path });
      app.post(
        '/waits',
        route(
          (req) =>
            new Promise((resolve) => queued.open(pool.push(() => resolve(req.perform(noop))))),
        ),
      );
      app.post(
        '/fires',
        route((req) => req.perform(fires)),
      );
      const waiting = request(app)
        .post('/waits')
        .then(({ body }) => body.action);
      await queued;
      await request(app).post('/fires').expect(200);
      const { parentId, meta } = await waiting;
      expect([parentId, meta.actorId]).to.deep.equal([null, '/waits']);
    });

    it('exposes its runtime, and refuses a mistaken set-up', async () => {
      const middleware = rdux({ knex: t.knex });
      expect((await middleware.runtime.perform(noop)).ok).to.equal(true);
      await refused(() => rdux({ runtime: {} }), 'INVALID_CONFIG', /createRdux/);
      await refused(
        () => rdux({ runtime: t.runtime(), filter: [] }),
        'INVALID_CONFIG',
        /createRdux/,
      );
      expect((await request(express().set('env', 'test').use(rdux)).get('/')).text).to.include(
        'app.use(rdux())',
      );
    });
  });
}
