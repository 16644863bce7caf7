import { expect } from 'chai';
import { defineProcess, fail, ok } from 'rdux';
import { action } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { createBoards, layOut, rearrange } from './boards';
import { INVARIANTS, violations } from './index';
import { createLedger, recordEffect, undoEffect } from './ledger';

const book = action(
  'book',
  async (_payload, ctx) => (await recordEffect(ctx, ctx.action.id), ok(null, { downPayload: {} })),
  { down: (_payload, ctx) => undoEffect(ctx) },
);
const decline = action('decline', () => fail());
const doomed = defineProcess({ name: 'doomed', compensate: true, steps: [book, decline] });

onEachDatabase('the invariants', (t) => {
  let run;

  beforeEach(async () => {
    const runtime = t.runtime({ register: [doomed] });
    await createLedger(t.knex);
    await createBoards(t.knex);
    await layOut(t.knex, 'plan');
    await runtime.perform(book);
    await runtime.prune({ before: new Date(Date.now() + 1000) });
    await runtime.revert((await runtime.perform(book)).action.id);
    const rearranged = (await runtime.perform(rearrange, { ref: 'plan' })).action;
    await runtime.revert(rearranged.id);
    await runtime.retry(rearranged.id);
    await runtime.start(doomed, {});
    await runtime.perform(book, { to: 'ada@example.com' }, { meta: { actorId: 7 } });
    await runtime.erase({ actorId: 7 });
    run = {
      db: t.knex,
      effectful: ['book'],
      compensating: ['doomed'],
      erased: ['ada@'],
      captures: true,
    };
  });

  it('hold of sound work, and each notices every one of its damages', async () => {
    expect(await violations(run)).to.eql([]);
    for (const [sentence, { find, damages }] of Object.entries(INVARIANTS)) {
      expect(damages, sentence).not.to.eql([]);
      for (const [index, damage] of damages.entries()) {
        const damaged = { ...run, db: await t.knex.transaction() };
        try {
          expect(await find(damaged), sentence).to.eql([]);
          await damage(damaged);
          expect(await find(damaged), `${sentence}: damage ${index + 1}`).not.to.eql([]);
        } finally {
          await damaged.db.rollback();
        }
      }
    }
  });
});
