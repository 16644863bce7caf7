import { defineAction, defineEvent, ok } from 'rdux';
import { times } from '../support/helpers';
import { counted } from './shared';

export const claimed = defineEvent({ name: 'claimed' });

export const claim = defineAction({
  name: 'claim',
  call: async (options, { emit }) => ok(await emit(counted, options)),
});

/** Each key once alone and once in an action, all on rows of this caller's own. */
export async function race(runtime, actorId) {
  const calls = times(8, (n) => {
    const options = { id: actorId * 100 + n, uniqueKey: `key ${n}`, meta: { actorId } };
    return [runtime.emit(counted, options), runtime.perform(claim, options).then(({ val }) => val)];
  });
  return (await Promise.all(calls.flat())).map(({ event, replayed }) => ({
    id: event.id,
    replayed,
  }));
}

export const definitions = [counted, claim];
