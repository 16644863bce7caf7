// A request's events come from its socket, which knows of no action. So a listener that a performer
// adds would run outside the performer's transaction, unless it is bound to it.
import type { EventEmitter } from 'node:events';
import { hasFrames, inTheseFrames } from '../transactions/context';

type Listener = (...args: unknown[]) => unknown;
type Add = (this: EventEmitter, event: string | symbol, listener: Listener) => EventEmitter;

const METHODS = ['on', 'addListener', 'prependListener', 'once', 'prependOnceListener'] as const;

type Method = (typeof METHODS)[number];
type Adders = Record<Method, Add>;

/** The methods as they were, where another middleware had put its own on the request. */
const EARLIER = Symbol('earlier');

function binding(method: Method): Add {
  const isOnce = method.toLowerCase().includes('once');
  const lasting = method.startsWith('prepend') ? 'prependListener' : 'on';
  return function (this: EventEmitter & { [EARLIER]?: Adders }, event, listener) {
    const plain = this[EARLIER] ?? (Object.getPrototypeOf(this) as Adders);
    if (!hasFrames() || typeof listener !== 'function')
      return plain[method].call(this, event, listener);
    const bound: Listener = inTheseFrames((...args) => {
      if (isOnce) this.removeListener(event, bound);
      return listener.apply(this, args);
    });
    // Node looks for `listener` when it is asked to remove one.
    return plain[lasting].call(this, event, Object.assign(bound, { listener }));
  };
}

// Shared by all requests, which keeps each one cheap.
const BINDING = Object.fromEntries(METHODS.map((method) => [method, binding(method)])) as Adders;

export function keepContextInListeners(request: EventEmitter): void {
  const adders = request as unknown as Adders & { [EARLIER]?: Adders };
  if (adders.on === BINDING.on || adders[EARLIER]) return;
  if (Object.hasOwn(request, 'on')) {
    adders[EARLIER] = Object.fromEntries(
      METHODS.map((method) => [method, adders[method]]),
    ) as Adders;
  }
  Object.assign(request, BINDING);
}
