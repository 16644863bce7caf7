import { expect } from 'chai';
import { defineReactor, ok } from 'rdux';
import { captureTables } from 'rdux/migrations';
import { action, addItem, ending, times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';

onEachDatabase('a branch that outlives a performer with no transaction', (t) => {
  const WRITES = {
    'runtime.db': (name, _ctx, runtime) => runtime.db('items').insert({ name }),
    'ctx.db': (name, ctx) => ctx.db('items').insert({ name }),
    'a child': (name, _ctx, runtime) => runtime.perform(addItem, { name }),
  };

  async function performBeside(runtime, write, { withReactor = false, ...settings }) {
    let branch;
    const leaving = action(
      'leave',
      async (_, ctx) => {
        branch = (async () => {
          for (const name of times(6, String)) await write(name, ctx, runtime);
        })();
        await Promise.all([branch, Promise.reject(new Error('another branch'))]).catch(() => {});
        return ok();
      },
      { transaction: false, ...settings },
    );
    if (withReactor)
      runtime.register(defineReactor({ name: 'look', on: [leaving], sync: true, call() {} }));
    const performed = await runtime.perform(leaving, {});
    await branch;
    expect(await t.count('items')).to.equal(6);
    return performed.action.id;
  }

  for (const [way, write] of Object.entries(WRITES)) {
    for (const max of [1, 3]) {
      it(`does not hold up the action's end, through ${way} in a pool of ${max}`, async () => {
        await captureTables(t.knex, { items: {} });
        const runtime = t.runtime({ knex: t.connect({ pool: { min: 0, max } }) });
        const id = await performBeside(runtime, write, { down: 'auto' });
        expect(await t.count('rdux_changes')).to.equal(6);
        expect(await ending(runtime.revert(id))).to.be.oneOf(['done', 'NOT_REVERTIBLE']);
      });
    }
  }

  it('does not hold up a sync reactor either', async () => {
    const knex = t.connect({ pool: { min: 0, max: 1 } });
    await performBeside(t.runtime({ knex }), WRITES['a child'], { withReactor: true });
  });
});
