import { expect } from 'chai';
import { ok } from 'rdux';
import { action } from '../support/helpers';

export const resource = { type: 'account', id: 1 };

export const touch = ({ track }) => track('account', { after: { id: 1 } });

/** Tracks the row, and has a `down` that tracks nothing. */
export const tracks = (name, more = {}) =>
  action(name, (_payload, ctx) => (touch(ctx), ok(null, { downPayload: {} })), {
    down() {},
    ...more,
  });

/** Runs `task` with the clock at `ms` from the real time. */
export async function withClockOff(ms, task) {
  const { now } = Date;
  Date.now = () => now() + ms;
  try {
    return await task();
  } finally {
    Date.now = now;
  }
}

/** The names of all matches, oldest first, once both orders and several sizes of page agree on them. */
export async function namesIn(reader, filter: object = { resource }) {
  const walk = async (order, limit) => {
    const names = [];
    let cursor;
    do {
      const page = await reader.find({ ...filter, order, limit, cursor });
      names.push(...page.items.map(({ name }) => name));
      cursor = page.cursor;
    } while (cursor);
    return names;
  };
  const names = [];
  for await (const { name } of reader.iterate({ ...filter, order: 'oldest' })) names.push(name);
  for (const limit of [1, 2, 50]) {
    expect(await walk('oldest', limit), `oldest by ${limit}`).to.deep.equal(names);
    expect((await walk('newest', limit)).reverse(), `newest by ${limit}`).to.deep.equal(names);
  }
  return names;
}

/** Leaves the links as the first release writes them: with no place, and none for a revert that tracked nothing. */
export async function asFirstRelease({ knex }) {
  await knex('rdux_action_resources').update({ commit_order: null, moment: null });
  const silent = knex('rdux_actions').where({ kind: 'revert', result: null }).select('id');
  await knex('rdux_action_resources').whereIn('action_id', silent).delete();
}
