// Methods that take no options refuse them, and can still be passed as callbacks.
import { types } from 'node:util';
import type { Log } from '../logger';
import { isObject, optionIn, refuseOptions } from '../validation';

/** How many arguments each takes, on the runtime, its readers and an entity's handle. */
const ARGUMENTS: Record<string, number | undefined> = {
  recover: 0,
  migrate: 0,
  list: 0,
  query: 0,
  get: 1,
  find: 1,
  iterate: 1,
  retry: 1,
  checkRevert: 1,
  prune: 1,
  events: 1,
  matchesEvents: 1,
  enableWrites: 1,
  seek: 2,
  rowAt: 3,
};

const GIVE_NO_PROMISE = ['query', 'iterate'];
const GIVE_A_REPORT = ['recover', 'prune', 'reprojectAll'];

/** They are as flat as options, and `prune(...).then(runtime.recover)` hands one on. */
const reports = new WeakSet<object>();

/** Calls `method`, unless there are options after its last argument. */
export function callWithoutOptions(
  name: string,
  method: (...args: unknown[]) => unknown,
  args: unknown[],
): unknown {
  const count = ARGUMENTS[name];
  try {
    if (count !== undefined && (count > 0 || !isOutcome(args[0]))) refuseOptions(args[count], name);
  } catch (error) {
    if (GIVE_NO_PROMISE.includes(name)) throw error;
    return Promise.reject(error as Error);
  }
  const result = method(...args);
  if (!GIVE_A_REPORT.includes(name)) return result;
  return (result as Promise<object>).then((report) => (reports.add(report), report));
}

/** For the ways to wind down, which `then` may hand anything, and which must not fail for it. */
export function warningOfOptions(
  log: Log,
  name: string,
  method: () => Promise<void>,
): () => Promise<void> {
  // A test runner takes a named parameter for a `done` callback.
  return (...args: unknown[]) => {
    const key = isOutcome(args[0]) ? undefined : optionIn(args[0]);
    if (key !== undefined) log.warnOnce(`\`${name}\` takes no options, and ignores \`${key}\`.`);
    return method();
  };
}

/** What `then` or a scheduler hands on has records in it, where options are flat. */
function isOutcome(value: unknown): boolean {
  if (!isObject(value)) return false;
  return (
    reports.has(value) || Object.values(value).some((one) => isObject(one) && !types.isDate(one))
  );
}
