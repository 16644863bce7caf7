import { gate } from '../support/helpers';
import { pointNamer } from './points';
import { world } from './shop';

/** The call, with `hasEnded`. */
function watched(call) {
  const watching = call.finally(() => (watching.hasEnded = true));
  return watching;
}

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
  const calls = [];
  let isHeld = false;
  traffic.intercept = (statement) => {
    if (nameOf(statement) !== point) return undefined;
    traffic.intercept = undefined;
    isHeld = true;
    held.open();
    return released;
  };
  const idle = async () => {
    await traffic.idle();
    if (isHeld) await released.then(() => traffic.idle());
  };
  const asFarAsItGoes = (call) => traffic.standstill(() => call.hasEnded);
  const recoverLater = async () => {
    await stage.letLeasePass();
    calls.push(watched(stage.call('recover', callers.operator)));
    await asFarAsItGoes(calls.at(-1));
  };

  calls.push(watched(stage.call(first, { ...callers.first, idle }, subject)));
  await Promise.race([held, calls[0]]);
  traffic.intercept = undefined;
  if (!isHeld) return undefined;
  // A worker's other loops go on.
  if (first === 'work') await traffic.standstill();

  let performed = false;
  world.onPerforming = () => {
    world.onPerforming = undefined;
    performed = true;
    return lingers && performerReleased;
  };
  if (second === 'recover') await stage.letLeasePass();
  calls.push(watched(stage.call(second, runtimes === 1 ? callers.first : callers.second, subject)));
  await asFarAsItGoes(calls[1]);
  world.onPerforming = undefined;
  // The loser of a race must not take the winner's lease with it.
  if (runtimes === 1 && calls[1].hasEnded && (await calls[1]).error) await recoverLater();

  released.open();
  if (lingers) {
    await asFarAsItGoes(calls[0]);
    await recoverLater();
    performerReleased.open();
  }
  return { outcomes: await Promise.all(calls), performed };
}
