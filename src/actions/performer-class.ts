// A class whose instances do the work is turned into a plain performer, which is all that the rest sees.
import { RduxError } from '../errors';
import { isSchema } from '../validation';
import { requireDefinition, requireDown } from './registry';
import type { ActionSettings, Performer } from './types';

type Members = Record<string, unknown>;
type Method = (payload: unknown, ctx: object) => unknown;
type PerformerClass = (new () => Members) & Members & { name: string };

const isA = (type: string) => (value: unknown) => typeof value === type;

/** Each setting, with what tells it from an instance's own state under the same name. */
const SETTINGS: Record<keyof ActionSettings | 'input', (value: unknown) => boolean> = {
  name: (value) => typeof value === 'string' && value !== '',
  input: isSchema,
  filter: (value) => Array.isArray(value) && value.length > 0,
  unfiltered: (value) => Array.isArray(value) && value.length > 0,
  transaction: isA('boolean'),
  writeAhead: isA('boolean'),
  keepSecrets: isA('boolean'),
  isolation: isA('string'),
  conflictRetries: isA('number'),
  timeoutMs: isA('number'),
};

/** Under the class, and under its plain performer. */
const adapters = new WeakMap<object, Adapter>();

/** Every function has a `call`, of whichever realm, and that is not the one meant. */
export function entryPoint(performer: object): unknown {
  const { call, up } = performer as { call?: { call?: unknown }; up?: unknown };
  return typeof performer === 'function' && call?.call === call ? up : (call ?? up);
}

export function hasEntryPoint(value: unknown): boolean {
  return Object(value) === value && typeof entryPoint(value as object) === 'function';
}

/** Methods that are written as fields show only on an instance, so any `class` may be one. */
export function isPerformerClass(value: unknown): boolean {
  if (typeof value !== 'function' || hasEntryPoint(value)) return false;
  return hasEntryPoint(value.prototype) || /^class\b/.test(Function.prototype.toString.call(value));
}

/** Anything but such a class is given back as it is. */
export function plainPerformer<Given>(given: Given): Given | Performer {
  if (typeof given !== 'function') return given;
  if (!adapters.has(given) && isPerformerClass(given)) {
    const adapter = new Adapter(given as unknown as PerformerClass);
    adapters.set(given, adapter).set(adapter.performer, adapter);
  }
  return adapters.get(given)?.performer ?? given;
}

/** For a call that runs at once: the instance that is made to check the class is the one to run. */
export function forOneCall(performer: Performer): Performer {
  return adapters.get(performer)?.forOneCall() ?? performer;
}

/** Throws unless the class's instances can be called. */
export function checkPerformerClass(given: object): void {
  const { name, prototype } = given as PerformerClass;
  if (hasEntryPoint(prototype)) return;
  const { thrown } = adapters.get(plainPerformer(given))?.check() ?? {};
  if (!thrown) return;
  throw new RduxError(
    'INVALID_DEFINITION',
    `The constructor of '${name}' threw. rdux calls it with no arguments, for each run.`,
    { cause: thrown.error },
  );
}

class Adapter {
  readonly performer: Performer;
  private readonly settings: object;
  /** Known once an instance has been seen, and has passed. */
  private known: Pick<Performer, 'down'> | undefined;

  constructor(private readonly Class: PerformerClass) {
    this.settings = Object.fromEntries(Object.keys(SETTINGS).map((key) => [key, Class[key]]));
    const call: Method = (payload, ctx) => this.call(new Class(), payload, ctx);
    // A constructor may need what is not there yet at registration, so the check waits for first use.
    // No payload is stored before its filter has been read.
    this.performer = Object.defineProperties(
      { ...this.settings, call },
      {
        filter: { get: () => (this.check(), Class.filter) },
        down: { get: () => (this.check(), this.known ? this.known.down : this.down) },
      },
    ) as unknown as Performer;
  }

  /** Makes an instance, unless one has passed. A constructor's error is left for a run to record. */
  check(): { instance?: Members; thrown?: { error: unknown } } | undefined {
    if (this.known) return undefined;
    let instance: Members;
    try {
      instance = new this.Class();
    } catch (error) {
      return { thrown: { error } };
    }
    this.inspect(instance);
    return { instance };
  }

  forOneCall(): Performer | undefined {
    let made = this.check();
    if (!made) return undefined;
    const call: Method = (payload, ctx) => {
      const { instance, thrown } = made ?? {};
      made = undefined;
      if (thrown) throw thrown.error;
      return this.call(instance ?? new this.Class(), payload, ctx);
    };
    return { ...this.settings, call, down: this.known?.down } as Performer;
  }

  private readonly down: Method = (downPayload, ctx) => {
    const instance = new this.Class();
    const owner = instance.down ? instance : this.Class;
    return (owner.down as Method).call(owner, downPayload, ctx);
  };

  private call(instance: Members, payload: unknown, ctx: object): unknown {
    return (entryPoint(instance) as Method).call(instance, payload, ctx);
  }

  private inspect(instance: Members): void {
    const { Class } = this;
    const { name } = Class;
    requireDefinition(
      hasEntryPoint(instance),
      name,
      'the class or its instances need a `call(payload, ctx)` or `up` method',
    );
    const down = instance.down ?? Class.down;
    requireDown(down, name);
    for (const [key, isSetting] of Object.entries(SETTINGS)) {
      const value = memberOf(instance, key);
      requireDefinition(
        !isSetting(value) || value === Class[key],
        name,
        `\`${key}\` is set on the instance, where it has no effect. Write \`static ${key}\`, or rename the field`,
      );
    }
    this.known = { down: down === 'auto' ? down : down ? this.down : undefined };
  }
}

/** A getter that throws before the run has begun shows the run's state, and is no setting. */
function memberOf(instance: Members, key: string): unknown {
  try {
    return instance[key];
  } catch {
    return undefined;
  }
}
