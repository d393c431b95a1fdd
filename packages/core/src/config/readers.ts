import { isPromise } from 'node:util/types';
import { ConfigurationError, InvalidInputError } from '../errors.js';
import { printable } from '../support/logger.js';

/**
 * A reader checks a value that came from the user, and returns it in the form that the code uses. If the value is
 * wrong, it throws `InvalidInputError`. `path` names the value in that error, as in `outbox.config.batchSize`.
 */
export type Reader<Value> = (value: unknown, path: string) => Value;

type Shape = Record<string, Reader<unknown>>;
type ValuesOf<Fields extends Shape> = { [Name in keyof Fields]: ReturnType<Fields[Name]> };

/** Describes a value for an error message, leaving out anything that may be a secret or a payload. */
export function show(value: unknown, path = ''): string {
  if (typeof value === 'string') {
    if (/pass|secret|token|credential/i.test(path)) return 'a string';
    const text = value.slice(0, 4096).replace(/^(.*?\/\/)?.*:.*@/s, '$1***@');
    return printable(JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text));
  }
  if (typeof value === 'function') return value.name ? `the function or class ${printable(value.name)}` : 'a function';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty array' : 'an array';
  if (value instanceof Promise) return 'a promise (is an await missing?)';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/**
 * Call this on a value that is being refused. If it is a promise, as from a callback that is async by mistake, this
 * handles its rejection, which would otherwise end the process.
 */
export function ignoreRejection(value: unknown): void {
  if (isPromise(value)) value.catch(() => undefined);
}

/** Throws the `InvalidInputError` that says what was found at `path` and what is allowed there. */
export function refuse(path: string, value: unknown, allowed: string): never {
  ignoreRejection(value);
  throw new InvalidInputError(path, `is ${show(value, path)}, but must be ${allowed}.`);
}

export function optional<Value>(reader: Reader<Value>): Reader<Value | undefined>;
export function optional<Value, Fallback>(reader: Reader<Value>, fallback: Fallback): Reader<Value | Fallback>;
export function optional(reader: Reader<unknown>, fallback?: unknown): Reader<unknown> {
  return (value, path) => (value === undefined ? fallback : reader(value, path));
}

/** Accepts any value. Use it for a value that is checked elsewhere, or that may be anything. */
export const anyValue: Reader<unknown> = (value) => value;

export function nullable<Value>(reader: Reader<Value>): Reader<Value | null> {
  return (value, path) => (value === null ? null : reader(value, path));
}

function numeric(kind: string, isValid: (value: number) => boolean, min: number, max: number): Reader<number> {
  return (value, path) => {
    const parsed = typeof value === 'string' && /^\s*-?(\d+(\.\d*)?|\.\d+)\s*$/.test(value) ? Number(value) : value;
    if (typeof parsed === 'number' && isValid(parsed) && parsed >= min && parsed <= max) return parsed;
    return refuse(path, value, `${kind} from ${min} to ${max}`);
  };
}

/** Reads a number. Like `integer` and `boolean`, it also accepts a string, as environment variables are strings. */
export const number = (min: number, max: number): Reader<number> => numeric('a number', Number.isFinite, min, max);

export const integer = (min: number, max: number): Reader<number> =>
  numeric('a whole number', Number.isInteger, min, max);

export const boolean: Reader<boolean> = (value, path) => {
  if (typeof value === 'boolean') return value;
  const word = typeof value === 'string' ? value.trim().toLowerCase() : undefined;
  if (word === 'true' || word === '1') return true;
  if (word === 'false' || word === '0') return false;
  return refuse(path, value, 'true or false');
};

/** Reads non-empty text that every store and broker can keep unchanged. `hint` is added to the error for long text. */
export function text(maxBytes: number, hint = ''): Reader<string> {
  return (value, path) => {
    if (typeof value !== 'string' || value === '') return refuse(path, value, 'a string that is not empty');
    if (value.length * 3 > maxBytes && (value.length > maxBytes || Buffer.byteLength(value) > maxBytes)) {
      throw new InvalidInputError(path, `is longer than ${maxBytes} bytes. Shorten it${hint}.`);
    }
    if (/[\0\p{Cs}]/u.test(value)) {
      throw new InvalidInputError(path, 'holds a NUL or half of a surrogate pair, which cannot be stored. Remove it.');
    }
    return value;
  };
}

export const date: Reader<Date> = (value, path) => {
  const time = Object.prototype.toString.call(value) === '[object Date]' ? (value as Date).getTime() : NaN;
  if (time >= 0 && time < Date.UTC(10000, 0)) return new Date(time);
  return refuse(path, value, 'a valid Date in the years 1970 to 9999');
};

export function oneOf<const Word extends string>(...words: Word[]): Reader<Word> {
  return (value, path) =>
    words.includes(value as Word) ? (value as Word) : refuse(path, value, words.map((w) => `'${w}'`).join(' or '));
}

export function callable<Fn extends (...args: never[]) => unknown>(): Reader<Fn> {
  return (value, path) => (typeof value === 'function' ? (value as Fn) : refuse(path, value, 'a function'));
}

/** Reads an object that has the named methods. `allowed` describes such an object in the error. */
export function implementing<Value>(allowed: string, ...methods: (keyof Value & string)[]): Reader<Value> {
  return (value, path) =>
    isRecord(value) && methods.every((method) => typeof value[method] === 'function')
      ? (value as Value)
      : refuse(path, value, allowed);
}

export function list<Value>(reader: Reader<Value>): Reader<Value[]> {
  return (value, path) =>
    Array.isArray(value)
      ? Array.from(value, (item, index) => reader(item, `${path}[${index}]`))
      : refuse(path, value, 'an array');
}

/** Reads one value or a list, which may be empty, and returns a list. */
export function zeroOrMore<Value>(reader: Reader<Value>): Reader<Value[]> {
  return (value, path) => (Array.isArray(value) ? list(reader)(value, path) : [reader(value, path)]);
}

/** Reads one value or a non-empty list, and returns a list. */
export function oneOrMore<Value>(reader: Reader<Value>): Reader<Value[]> {
  return (value, path) => {
    if (!Array.isArray(value)) return [reader(value, path)];
    return value.length > 0 ? list(reader)(value, path) : refuse(path, value, 'one value or a list of at least one');
  };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function plainObject(value: unknown, path: string): Record<string, unknown> {
  // A Map or a promise has no keys of its own, so without this check it would be read as an empty object.
  const isValid = Object.prototype.toString.call(value) === '[object Object]';
  return isValid ? (value as Record<string, unknown>) : refuse(path, value, 'a plain object');
}

export function childPath(path: string, name: string): string {
  if (!/^[A-Za-z_$][\w$]{0,79}$/.test(name)) return `${path}[${show(name)}]`;
  return path === '' ? name : `${path}.${name}`;
}

/** Reads an object with any property names into a map. Undefined values are left out. */
export function dictionary<Value>(name: Reader<string>, reader: Reader<Value>): Reader<Map<string, Value>> {
  return (value, path) => {
    const entries = Object.entries(plainObject(value, path)).filter(([, item]) => item !== undefined);
    return new Map(entries.map(([key, item]) => [name(key, `a name in ${path}`), reader(item, childPath(path, key))]));
  };
}

/** Reads an object that has these fields and no others. `whole` names the object in errors when its path is empty. */
export function object<Fields extends Shape>(fields: Fields, whole = 'options'): Reader<ValuesOf<Fields>> {
  const entries = Object.entries(fields);
  return (value, path) => {
    const given = plainObject(value, path || whole);
    for (const name of Object.keys(given)) {
      if (Object.hasOwn(fields, name) || given[name] === undefined) continue;
      throw new InvalidInputError(
        childPath(path, name),
        `is not known (found ${show(given[name], name)}). The names allowed here are ${Object.keys(fields).join(', ')}.`,
      );
    }
    const values: Record<string, unknown> = {};
    for (const [name, reader] of entries) values[name] = reader(given[name], path === '' ? name : `${path}.${name}`);
    return values as ValuesOf<Fields>;
  };
}

/** Like `object`, but the object may be left out. Its fields then take their defaults. */
export function section<Fields extends Shape>(fields: Fields): Reader<ValuesOf<Fields>> {
  const reader = object(fields);
  return (value, path) => reader(value === undefined ? {} : value, path);
}

/** Runs a reader on options. A mistake throws `ConfigurationError` instead of `InvalidInputError`. */
export function readOptions<Value>(reader: Reader<Value>, value: unknown, path: string): Value {
  try {
    return reader(value, path);
  } catch (error) {
    throw error instanceof InvalidInputError ? new ConfigurationError(`Event Forge: ${error.message}`) : error;
  }
}
