import { expect } from 'chai';
import { onEachDatabase } from '../support/suite';

onEachDatabase('query plans for a long history', (t) => {
  beforeEach(async () => {
    await t.knex
      .raw(`with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 20000)
      insert into rdux_actions (id, name, status, payload_sanitized, meta, created_at, commit_order)
      select ${
        t.postgres
          ? `('00000000-0000-7000-8000-' || lpad(n::text, 12, '0'))::uuid`
          : `'00000000-0000-7000-8000-' || printf('%012d', n)`
      }, 'name', 'ok', false, '{}', '2020-01-01T00:00:00.000Z', n from numbers`);
    await t.knex
      .raw(`insert into rdux_action_resources (type, resource_id, action_id, commit_order, moment)
      select 'task', '1', id, commit_order, id from rdux_actions`);
    await t.knex
      .raw(`insert into rdux_events (id, name, entity, entity_id, version, meta, action_id, created_at, shape)
      select id, 'name', 'account', '1', commit_order, '{}', id, created_at, 1 from rdux_actions`);
    await t.knex.raw('analyze');
  });

  /** The plans of what a second page sends. */
  async function plansOf(reader, filter) {
    const { cursor } = await reader.find(filter);
    const sent = [];
    const listen = (statement) => sent.push(statement);
    t.knex.on('query', listen);
    expect((await reader.find({ ...filter, cursor })).items).to.have.length(50);
    t.knex.off('query', listen);
    const plans = [];
    for (const { sql, bindings } of sent) {
      const explain = `explain ${t.postgres ? '' : 'query plan'} ${sql.replace(/\$\d+/g, '?')}`;
      const plan = await t.knex.raw(explain, bindings);
      plans.push(JSON.stringify(plan.rows ?? plan));
    }
    return plans;
  }

  it('reads a page in the order of an index', async () => {
    const { actions, events } = t.runtime();
    for (const order of ['newest', 'oldest']) {
      for (const [reader, filter, index] of [
        [actions, { resource: { type: 'task', id: 1 } }, /rdux_action_resources_order/],
        [actions, { resource: { type: 'account', id: 1 } }, /rdux_events_version/],
        [events, { entity: 'account', entityId: 1 }, /rdux_events_version/],
      ] as const) {
        const plans = await plansOf(reader, { ...filter, order });
        expect(plans.join()).not.to.match(/Seq Scan on rdux_action|SCAN (rdux_action|link|revert)/);
        const unsorted = plans.filter((plan) => !/Sort|TEMP B-TREE/.test(plan));
        expect(unsorted.join(), JSON.stringify(filter)).to.match(index);
      }
    }
  });
});
