import { types } from 'node:util';
import { isError, RduxError } from '../errors';

export interface CopyLimits {
  payloadBytes: number;
  payloadDepth: number;
}

// Keeps the copy clear of the call stack's end, and of SQLite's limit of 1,000 levels.
export const MAX_DEPTH = 500;

/** Text that both databases store: NUL and lone surrogates become U+FFFD. */
export function storableText(text: string): string {
  return text.isWellFormed() && !text.includes('\0')
    ? text
    : text.toWellFormed().replaceAll('\0', '\uFFFD');
}

export function setOwn(target: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value;
  else {
    Object.defineProperty(target, key, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
  }
}

/** Makes plain JSON data of any JavaScript value, and notes whether content was lost. */
export class JsonCopier {
  lossy = false;
  /** A lower bound on the size of the copy as JSON. */
  private size = 0;
  private readonly ancestors: object[] = [];

  /** With `limits`, a value past them is refused. Without, what is too deep becomes a marker. */
  constructor(private readonly limits?: CopyLimits) {}

  copyAll(value: unknown): unknown {
    const copy = this.copy(value) ?? null;
    // JSON takes at most 25 bytes for each unit counted, so small values need no exact measure.
    if (this.limits && this.size * 25 > this.limits.payloadBytes) {
      this.size = 0;
      this.grow(Buffer.byteLength(JSON.stringify(copy)));
    }
    return copy;
  }

  protected binary(value: ArrayBufferView | ArrayBufferLike): string {
    return `[Binary: ${value.byteLength} bytes]`;
  }

  private copy(value: unknown): unknown {
    this.grow(1);
    switch (typeof value) {
      case 'string':
        return this.text(value);
      case 'number':
        return Number.isFinite(value) ? value : this.lose(String(value));
      case 'bigint':
        return this.text(value.toString());
      case 'function':
        return this.lose('[Function]');
      case 'symbol':
        return this.lose('[Symbol]');
      case 'object':
        return value === null ? null : this.container(value);
      default:
        return value;
    }
  }

  private container(value: object): unknown {
    if (this.ancestors.includes(value)) return this.lose('[Circular]');
    if (this.ancestors.length >= (this.limits?.payloadDepth ?? MAX_DEPTH)) {
      if (!this.limits) return this.lose('[Too deep]');
      throw new RduxError(
        'PAYLOAD_TOO_DEEP',
        `The payload is nested more than ${this.limits.payloadDepth} levels deep. ` +
          'Flatten it, or raise `limits.payloadDepth`.',
      );
    }
    this.ancestors.push(value);
    try {
      return this.content(value);
    } catch (error) {
      return this.unreadable(error);
    } finally {
      this.ancestors.pop();
    }
  }

  private content(value: object): unknown {
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) {
      return this.lose(this.binary(value));
    }
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON === 'function') {
      const json: unknown = toJSON.call(value);
      if (json === null && types.isDate(value)) return this.lose('[Invalid Date]');
      if (json !== value) return this.copy(json);
    }
    if (Array.isArray(value)) return this.list(value);
    if (Object.getPrototypeOf(value) === Object.prototype) return this.fields(value);

    if (types.isMap(value) || value instanceof URLSearchParams || value instanceof Headers) {
      return this.entries([...(value as Iterable<[unknown, unknown]>)]);
    }
    if (types.isSet(value)) return this.list(value);
    if (types.isRegExp(value)) return this.text(String(value));
    if (isError(value)) return this.fields({ name: value.name, message: value.message });
    if (types.isBoxedPrimitive(value)) return this.copy(value.valueOf());
    if (value instanceof Blob) return this.lose(`[Binary: ${value.size} bytes]`);
    if (types.isPromise(value) || types.isWeakMap(value) || Symbol.asyncIterator in value) {
      return this.lose('[Unreadable]');
    }
    return this.fields(value);
  }

  private list(items: Iterable<unknown>): unknown[] {
    return Array.from(items, (item) => this.copy(item) ?? null);
  }

  /** Pairs become an object, so that key filters see their keys. */
  private entries(pairs: [unknown, unknown][]): unknown {
    const keyed = pairs.every(([key]) => Object(key) !== key);
    if (!keyed) return this.list(pairs.map(([key, value]) => pairOf(key, value)));
    const object = Object.fromEntries(pairs.map(([key, value]) => [String(key), value]));
    if (Object.keys(object).length === pairs.length) return this.fields(object);
    return this.list(pairs.map(([key, value]) => pairOf(key, value)));
  }

  private fields(source: object): Record<string, unknown> {
    const copy: Record<string, unknown> = {};
    for (const key of Object.keys(source)) {
      let value: unknown;
      try {
        value = this.copy((source as Record<string, unknown>)[key]);
      } catch (error) {
        value = this.unreadable(error);
      }
      if (value !== undefined) setOwn(copy, this.text(key), value);
    }
    return copy;
  }

  private text(text: string): string {
    this.grow(text.length);
    const storable = storableText(text);
    return storable === text ? text : this.lose(storable);
  }

  private grow(units: number): void {
    this.size += units;
    if (this.limits && this.size > this.limits.payloadBytes) {
      throw new RduxError(
        'PAYLOAD_TOO_LARGE',
        `The payload is larger than ${this.limits.payloadBytes} bytes. ` +
          'Pass bulky data in `opts`, or raise `limits.payloadBytes`.',
      );
    }
  }

  /** A getter or `toJSON` threw. Only the limits may fail a copy. */
  private unreadable(error: unknown): string {
    if (this.limits && error instanceof RduxError) throw error;
    return this.lose('[Unreadable]');
  }

  private lose(marker: string): string {
    this.lossy = true;
    return marker;
  }
}

function pairOf(key: unknown, value: unknown): unknown {
  return typeof key === 'string' ? { [key]: value } : [key, value];
}
