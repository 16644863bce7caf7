// Time passes only when a case says so, which keeps a slow machine from changing any outcome. This
// replaces globals, so each lane is an OS process that runs one case at a time.
import timers from 'node:timers/promises';

/** No real timer of this length fires during a case. */
export const LEASE_MS = 3_600_000;
export const TIMEOUT_MS = 300_000;

const timeouts = new Map();
const heartbeats = new Map();
let skipped = 0;

export const clock = {
  /** What the database takes for the time. */
  now: Date.now(),
  /** rdux's short waits that are under way. */
  naps: 0,

  advance(ms) {
    clock.now += ms;
    skipped += ms;
  },

  beat() {
    for (const tick of [...heartbeats.values()]) tick();
  },

  /** Lets each `timeoutMs` that is running run out. */
  timeOut() {
    clock.advance(TIMEOUT_MS);
    for (const [timer, fire] of [...timeouts]) {
      clearTimeout(timer);
      fire();
    }
  },

  /** The statement, with our time in place of the database's own. */
  apply: (text) =>
    text
      .replaceAll('statement_timestamp()', `to_timestamp(${clock.now / 1000})`)
      .replaceAll("julianday('now')", `(2440587.5 + ${clock.now}.5 / 86400000)`),
};

export function takeOverTime() {
  const { setInterval, clearInterval, setTimeout, clearTimeout } = globalThis;
  const realNow = performance.now.bind(performance);
  const nap = timers.setTimeout;
  performance.now = () => realNow() + skipped;
  globalThis.setInterval = (tick, ms, ...args) => {
    const timer = setInterval(tick, ms, ...args);
    if (ms >= LEASE_MS / 10) heartbeats.set(timer, tick);
    return timer;
  };
  globalThis.clearInterval = (timer) => (heartbeats.delete(timer), clearInterval(timer));
  globalThis.setTimeout = (fire, ms, ...args) => {
    const timer = setTimeout(fire, ms, ...args);
    if (ms > TIMEOUT_MS * 0.7 && ms <= TIMEOUT_MS + 1) timeouts.set(timer, fire);
    return timer;
  };
  globalThis.clearTimeout = (timer) => (timeouts.delete(timer), clearTimeout(timer));
  timers.setTimeout = (ms, ...args) => {
    if (ms > 1000) return nap(ms, ...args);
    clock.naps++;
    skipped += ms;
    return nap(1, ...args).finally(() => clock.naps--);
  };
}
