import { gate } from '../support/helpers';
import { pointNamer } from './points';
import { world } from './shop';

/**
 * Holds the first operation before its statement at `point`, runs the second as far as it can go, and
 * lets the first go. With `lingers`, the second stays in its performer until the first has gone as
 * far as it can, and a lease has passed. Resolves to undefined if the first never came to the point.
 */
export async function interleave(stage, { scene, first, second, runtimes }, point, lingers) {
  const { traffic, callers } = stage;
  const { subject } = await stage.reset(scene);
  const [held, released, performerReleased] = [gate(), gate(), gate()];
  const nameOf = pointNamer();
  let isHeld = false;
  traffic.intercept = (statement) => {
    if (isHeld || nameOf(statement) !== point) return undefined;
    isHeld = true;
    held.open();
    return released;
  };
  // A worker that is held has not run out of work.
  const idle = async () => {
    await traffic.idle();
    if (isHeld) await released.then(() => traffic.idle());
  };
  const calls = [stage.call(first, { ...callers.first, idle }, subject)];
  const recoverLater = async () => {
    await stage.letLeasePass();
    calls.push(stage.call('recover', callers.operator));
    await traffic.standstill();
  };

  await Promise.race([held, calls[0]]);
  // A worker's other loops go on, and so do the steps that follow a commit.
  await traffic.standstill();
  traffic.intercept = undefined;
  if (!isHeld) return undefined;

  let [performed, wasRefused] = [false, false];
  world.onPerforming = () => {
    world.onPerforming = undefined;
    performed = true;
    return lingers && performerReleased;
  };
  if (second === 'recover' || second === 'work') await stage.letLeasePass();
  calls.push(stage.call(second, runtimes === 1 ? callers.first : callers.second, subject));
  void calls[1].then(({ error }) => (wasRefused = Boolean(error)));
  await traffic.standstill();
  world.onPerforming = undefined;
  // The loser of a race must not take the winner's lease with it.
  if (runtimes === 1 && wasRefused) await recoverLater();

  released.open();
  if (lingers) {
    await traffic.standstill();
    await recoverLater();
    performerReleased.open();
  }
  return { outcomes: await Promise.all(calls), performed };
}
