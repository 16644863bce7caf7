// `npm run test:traced` runs this beside the other suites, to show that they really were traced.
import { expect } from 'chai';
import { ok } from 'rdux';
import { action } from '../support/helpers';
import { onPostgres } from '../support/suite';
import { exporter } from './instrument';

onPostgres('with OpenTelemetry', (t) => {
  it("comments every statement, and has a span for each of rdux's", async () => {
    exporter.reset();
    const reports = action('reports', async (_p, { db }) =>
      ok((await db.raw('select current_query() as text')).rows[0].text),
    );
    expect((await t.runtime().perform(reports)).val).to.match(/traceparent=/);
    const texts = exporter.getFinishedSpans().map(({ attributes }) => attributes['db.query.text']);
    expect(texts.join('\n')).to.match(/^begin$[^]*update rdux_actions[^]*^commit$/m);
    expect(await t.statuses()).to.deep.equal(['reports ok']);
  });
});
