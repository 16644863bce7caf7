// CAPTURE_SEEDS=1-200 tries more seeds, and CAPTURE_SEEDS=7,9 just those.
import { expect } from 'chai';
import { RduxError } from 'rdux';
import { times } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { isClear, overwrittenActions, wronglyRestored } from './property/oracle';
import { Trial } from './property/trial';

const SEEDS = (process.env.CAPTURE_SEEDS ?? '1-3').split(',').flatMap((range) => {
  const [first, last = first] = range.split('-').map(Number);
  return times(last - first + 1, (n) => first + n);
});
const ACTIONS = 10;
const TURNS = 30;

/** Reverts an action, or redoes it where `step` is its revert. Gives the new step, or the refusal. */
async function takeBack(trial, step) {
  const { undoer, now, log } = trial;
  const { id, label, isRevert } = step;
  log.push(`-- ${isRevert ? 'redo' : 'revert'} ${label}`);
  const check = isRevert ? undefined : await undoer.checkRevert(id);
  if (check) expect((await trial.look()).after, 'after checkRevert').to.eql(now);

  const outcome = await undoer[isRevert ? 'retry' : 'revert'](id).catch((error) => error);
  if (outcome instanceof Error && !(outcome instanceof RduxError)) throw outcome;
  const next = await trial.look();
  if (check) expect([check.ok, check.code ?? undefined]).to.eql([!outcome.code, outcome.code]);
  if (outcome instanceof RduxError) {
    log.push(`--   ${outcome.code}: ${outcome.message} ${JSON.stringify(outcome.conflicts)}`);
    expect(next.after, 'after a refusal').to.eql(now);
    if (check) expect(check.conflicts, 'the conflicts').to.eql(outcome.conflicts ?? []);
    return { refusal: outcome };
  }
  expect(outcome.ok).to.equal(true);
  return Object.assign(next, { id: isRevert ? outcome.action.id : id, label, isRevert: !isRevert });
}

/** Takes back `steps`, the last first, and gives the steps that did so. */
async function unwind(trial, steps) {
  const taken = [];
  for (const step of steps.toReversed()) {
    const next = await takeBack(trial, step);
    if (next.refusal) throw next.refusal;
    expect(next.after, `after taking back ${step.label}`).to.eql(step.before);
    taken.push(next);
  }
  return taken;
}

async function inOrder(trial) {
  const actions = [];
  while (actions.length < ACTIONS) actions.push(await trial.perform());
  const redone = await unwind(trial, await unwind(trial, actions));
  await unwind(trial, redone.slice(ACTIONS / 2));
}

async function inRandomOrder(trial, seen) {
  const { dice, schema, steps } = trial;
  const open = [];
  for (let turn = 0; turn < TURNS; turn++) {
    while (open.length < 3 || dice.chance(0.3)) open.push(await trial.perform());
    if (dice.chance(0.3)) await trial.writeOutside();
    const [step] = open.splice(dice.below(open.length), 1);
    const [now, later] = [trial.now, steps.slice(steps.indexOf(step) + 1)];
    const next = await takeBack(trial, step);
    if (next.refusal) {
      const { code, status, conflicts } = next.refusal;
      expect([code, status]).to.eql(['REVERT_CONFLICT', 409]);
      expect(conflicts, 'the conflicts').not.to.eql([]);
      expect(isClear(schema, step, later, now), 'refused, with nothing in the way').to.equal(false);
      seen.refusals++;
      if (dice.chance(0.4)) open.push(step);
    } else {
      expect(wronglyRestored(schema, step, now, next.after), 'wrongly restored').to.eql([]);
      expect(overwrittenActions(schema, step, later), 'later actions that it undid').to.eql([]);
      const differ = (a, b) => JSON.stringify(a) !== JSON.stringify(b);
      if (differ(now, step.after) && differ(now, next.after))
        seen[step.isRevert ? 'lateRedos' : 'lateReverts']++;
      if (dice.chance(0.6)) open.push(next);
    }
  }
}

onEachDatabase('random actions on a random schema', (t) => {
  const seen = { refusals: 0, lateReverts: 0, lateRedos: 0 };

  for (const seed of SEEDS) {
    it(`are reverted newest first, and redone, to the exact database (seed ${seed})`, () =>
      new Trial(t, seed).run(inOrder));

    it(`lose no later change when taken back in any order (seed ${seed})`, () =>
      new Trial(t, seed).run((trial) => inRandomOrder(trial, seen)));
  }

  it('have met with refusals, and with reverts and redos past later changes', () => {
    for (const [what, count] of Object.entries(seen))
      expect(count, what).to.be.at.least(SEEDS.length);
  });
});
