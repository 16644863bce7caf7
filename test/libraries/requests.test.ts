import { expect } from 'chai';
import express5 from 'express';
import express4 from 'express4';
import multer from 'multer';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import rdux, { fail, ok } from 'rdux';
import request from 'supertest';
import { action } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

for (const [version, express] of Object.entries({ 4: express4, 5: express5 })) {
  onEachDatabase(`a request in Express ${version}`, (t) => {
    function serve(call) {
      const runtime = t.runtime();
      const handles = action('handles', (_payload, { opts }) => call(runtime, opts.req, opts.res));
      const app = express()
        .use(rdux({ runtime }))
        .post('/', (req, res, next) =>
          req.perform(handles, null, { opts: { req, res } }).then(({ val }) => res.json(val), next),
        );
      return request(app).post('/');
    }
    const body = Buffer.alloc(2 * 1024 * 1024);

    for (const method of ['on', 'addListener', 'once', 'prependListener', 'prependOnceListener']) {
      it(`rolls back a write in a listener from \`req.${method}\``, async () => {
        await serve(
          ({ db }, req) =>
            new Promise((resolve, reject) => {
              req[method]('end', () =>
                db('items')
                  .insert({ name: 'a' })
                  .then(() => resolve(fail(db.isTransaction)), reject),
              );
              req.resume();
            }),
        )
          .send(body)
          .expect(200, 'true');
        expect([await t.names(), t.logs]).to.deep.equal([[], []]);
      });
    }

    it('can remove such listeners, and calls those from `once` once', async () => {
      await serve(
        (_runtime, req) =>
          new Promise((resolve) => {
            const calls = [];
            const removed = () => calls.push('removed');
            req
              .on('data', removed)
              .once('data', removed)
              .off('data', removed)
              .removeListener('data', removed);
            req.once('data', function () {
              calls.push(this === req);
            });
            req.on('end', () => resolve(ok([calls, req.listenerCount('data')])));
          }),
      )
        .send(body)
        .expect(200, [[true], 0]);
    });

    it('rolls back a write in the callback of an upload that the performer reads', async () => {
      await serve(
        ({ db }, req, res) =>
          new Promise((resolve, reject) => {
            multer().single('file')(req, res, () =>
              db('items')
                .insert({ name: 'a' })
                .then(() => resolve(fail(req.file.size)), reject),
            );
          }),
      )
        .attach('file', body, 'a.bin')
        .expect(200, String(body.length));
      expect(await t.names()).to.deep.equal([]);
    });

    it("gives an error handler that reads `statusCode` the error's status", async () => {
      const app = express()
        .use(rdux({ runtime: t.runtime() }))
        .post('/', (req, _res, next) => req.rdux.revert('unknown').catch(next))
        .use((error, _req, res, _next) => res.sendStatus(error.statusCode ?? 500));
      await request(app).post('/').expect(404);
    });

    it('records who signed in with Passport, though that is known only afterwards', async () => {
      const passport = new Passport();
      const signIn = action('session.create', ({ username, password }, ctx) => {
        if (password !== 'correct horse') return fail(null, { save: true });
        ctx.meta.actorId = 7;
        return ok({ id: 7, username });
      });
      passport.use(
        new Strategy({ passReqToCallback: true }, (req, username, password, done) => {
          req
            .perform(signIn, { username, password })
            .then(({ ok, val }) => done(null, ok && val), done);
        }),
      );
      const next = action('next', () => ok());
      const app = express()
        .use(express.json(), rdux({ runtime: t.runtime() }))
        .post('/', passport.authenticate('local', { session: false }), (req, res, onError) =>
          req.perform(next).then(() => res.end(), onError),
        );
      await request(app).post('/').send({ username: 'ada', password: 'wrong horse' }).expect(401);
      await request(app).post('/').send({ username: 'ada', password: 'correct horse' }).expect(200);
      const names = async (actorId) =>
        (await t.actions({ actorId })).map(({ name, status }) => `${name} ${status}`);
      expect([await names(null), await names(7)]).to.deep.equal([
        ['session.create failed'],
        ['session.create ok', 'next ok'],
      ]);
      expect(await t.dump()).not.to.include('horse');
    });
  });
}
