import { expect } from 'chai';
import express5 from 'express';
import express4 from 'express4';
import rdux, { defineProcess, ok } from 'rdux';
import { dashboard } from 'rdux/dashboard';
import request from 'supertest';
import { action, thrownBy } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { F, given, hidden, S } from './cases';
import { queryParametersInMeta as queries } from './filter-rules.json';

const noop = action('noop', () => ok());
const recording = (req, res, next) =>
  req.perform(noop, {}).then(({ action: { meta } }) => res.json(meta), next);
const paramsOf = (query) => Object.fromEntries(new URLSearchParams(query));

for (const [version, express] of Object.entries({ 4: express4, 5: express5 })) {
  onEachDatabase(`secrets in a request to Express ${version}`, (t) => {
    const appWith = (options) => express().use(rdux({ runtime: t.runtime(options) }));
    const metaOf = async (app, url) => (await request(app).get(url).expect(200)).body;

    for (const query of [...queries.hidden, '?X-Goog-Signature=S&hmac=S&sessionId=S&lang=en']) {
      it(`hides ${query}`, async () => {
        const meta = await metaOf(appWith().get('/', recording), `/${given(query)}`);
        expect(meta.params).to.deep.equal(paramsOf(hidden(query)));
        expect(await t.dump()).not.to.include(S);
      });
    }

    for (const query of [
      ...queries.kept,
      '?state=awaiting_confirmation&code=SUMMER2026&max_tokens=5',
    ]) {
      it(`keeps ${query}`, async () => {
        const meta = await metaOf(appWith().get('/', recording), `/${query}`);
        expect(meta.params).to.deep.equal(paramsOf(query));
      });
    }

    it('spares what `unfiltered` names, in the parameters and in the path', async () => {
      const app = appWith({ unfiltered: ['key', 'params.token'] }).get('/:token', recording);
      expect(await metaOf(app, `/${S}?key=${S}`)).to.deep.include({
        path: `/${S}`,
        params: { token: S, key: S },
      });
    });

    for (const [how, change] of Object.entries({
      replaces: (params) => (params.token = { id: 7 }),
      lowers: (params) => (params.token = params.token.toLowerCase()),
      deletes: (params) => delete params.token,
    })) {
      it(`keeps a token out of the path when app.param ${how} it`, async () => {
        const changing = (req, _res, next) => (change(req.params), next());
        const router = express.Router().param('token', changing).get('/:token', recording);
        const app = appWith()
          .param('token', changing)
          .get('/a/:token', recording)
          .use('/b', router);
        for (const base of ['/a', '/b'])
          expect((await metaOf(app, `${base}/${S}`)).path).to.equal(`${base}/${F}`);
        expect((await t.dump()).toLowerCase()).not.to.include(S.toLowerCase());
      });
    }
  });
}

onEachDatabase("the dashboard's mask", (t) => {
  async function page(runtime, path) {
    const app = express5().use('/rdux', dashboard({ runtime, authorize: () => true }));
    return (await request(app).get(`/rdux/${path}`).expect(200)).text;
  }

  it('hides what a payload keeps for replay, and shows counts and what is unfiltered', async () => {
    const child = action('child', (_payload, { track }) => {
      track('plan', { before: { id: 1, tokens: 4321 }, after: { id: 1, tokens: 8765 } });
      return ok();
    });
    const parent = action('parent', (payload, { perform }) => perform(child, payload), {
      unfiltered: ['sync_token'],
    });
    const process = defineProcess({ name: 'process', steps: [parent], unfiltered: ['job_token'] });
    const runtime = t.runtime({ unfiltered: ['page_token'], defaultFilter: false });
    const spared = { page_token: 'of-runtime', sync_token: 'of-parent', job_token: 'of-process' };
    const payload = { ...spared, url: `db://app:${S}@db`, token: S };
    const { process: record } = await runtime.start(process, payload);

    const [{ id }] = await t.actions({ name: 'child' });
    const text = await page(runtime, `actions/${id}`);
    for (const shown of [...Object.values(spared), '4321', '8765', `app:${F}@db`])
      expect(text).to.include(shown);
    const processPage = await page(runtime, `processes/${record.id}`);
    expect(processPage).to.include('of-process').and.not.include('of-parent');
    expect(text + processPage).not.to.include(S);
  });

  it("shows an error's causes", async () => {
    const runtime = t.runtime();
    const error = new Error('outer', { cause: new RangeError('inner') });
    await thrownBy(
      runtime.perform(
        action('throws', () => Promise.reject(error)),
        {},
      ),
    );
    expect(await page(runtime, `actions/${(await t.actions())[0].id}`)).to.include(
      'Caused by <strong>RangeError</strong> inner',
    );
  });
});
