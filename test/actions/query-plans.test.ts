import { expect } from 'chai';
import { addItem, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('query plans on a large table', (t) => {
  beforeEach(async () => {
    const id = t.postgres
      ? `('00000000-0000-7000-8000-' || lpad(n::text, 12, '0'))::uuid`
      : `'00000000-0000-7000-8000-' || printf('%012d', n)`;
    await t.knex
      .raw(`with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 30000)
      insert into rdux_actions (id, name, status, payload_sanitized, meta, created_at, actor_id, stream_key, commit_order)
      select ${id}, 'name' || (n % 20), 'ok', false, '{}', '2020-01-01T00:00:00.000Z', 'user' || (n % 300), 'stream' || (n % 300), -n
      from numbers`);
    await t.knex.raw('analyze');
  });

  /** The plans of the statements that match `pattern` among those that `run` really sends. */
  async function plansOf(pattern, run) {
    const sent = [];
    const listen = (statement) => pattern.test(statement.sql) && sent.push(statement);
    t.knex.on('query', listen);
    await run();
    t.knex.off('query', listen);
    expect(sent).not.to.deep.equal([]);
    const plans = [];
    for (const { sql, bindings } of sent) {
      const plan = await t.knex.raw(
        `explain ${t.postgres ? '' : 'query plan'} ${sql.replace(/\$\d+/g, '?')}`,
        bindings,
      );
      plans.push(JSON.stringify(plan.rows ?? plan));
    }
    return plans;
  }

  function expectIndex(plans, index) {
    for (const plan of plans)
      expect(plan)
        .to.match(index)
        .and.not.match(/Seq Scan on rdux_actions|SCAN rdux_actions|Sort|TEMP B-TREE/);
  }

  for (const [where, meta, index] of [
    ['in a stream', { stream: 'mine' }, /rdux_actions_(stream_)?order/],
    ['anywhere', {}, /rdux_actions_order/],
  ]) {
    it(`looks for newer actions ${where} by index`, async () => {
      const runtime = t.runtime();
      const older = await runtime.perform(addItem, { name: 'a' }, { meta });
      const newer = await runtime.perform(addItem, { name: 'b' }, { meta });
      const plans = await plansOf(/from rdux_actions\s+where commit_order >/, async () => {
        await refused(runtime.revert(older.action.id), 'NEWER_ACTIONS');
        await runtime.revert(newer.action.id);
      });
      expectIndex(plans, index);
    });
  }

  it('serves filter and order from one index, and counts nothing', async () => {
    const { actions } = t.runtime();
    const find = (filter) => plansOf(/./, () => actions.find({ ...filter, limit: 5 }));
    expectIndex(await find({ actorId: 'user7' }), /rdux_actions_actor_id/);
    expectIndex(await find({ status: 'failed' }), /rdux_actions_status/);
    expectIndex(await find({ name: 'rare' }), /rdux_actions_name/);
  });

  it('finds dead actions without reading the finished ones', async () => {
    expectIndex(
      await plansOf(/from rdux_actions/, () => t.runtime().recover()),
      /rdux_actions_status/,
    );
  });
});
