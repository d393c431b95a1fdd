import { isPromise } from 'node:util/types';
import {
  callable,
  dictionary,
  ignoreRejection,
  nullable,
  object,
  oneOrMore,
  refuse,
  show,
  text,
  type Reader,
} from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import { errorLine } from '../support/describe-error.js';

/** Turns a payload of an earlier `schemaVersion` into one of a later version. */
export interface Upcaster {
  /** The version that it takes, or several. `null` stands for messages that have no `schemaVersion`. */
  readonly from: string | number | null | readonly (string | number | null)[];
  /** The version that it returns. */
  readonly to: string | number;
  /**
   * Returns the new payload, synchronously. It gets a decoded copy, which it may change. If it throws, the message
   * becomes a dead letter.
   */
  upcast(payload: unknown): unknown;
}

/** Upcasters by event type. Those of one type must all lead to one version, which is its current version. */
export type EventUpcasters = Readonly<Record<string, Upcaster | readonly Upcaster[]>>;

/** A `schemaVersion` as it is stored. */
type Version = string | null;

interface Step {
  readonly to: string;
  readonly upcast: (payload: unknown) => unknown;
}

const isInteger = (version: string): boolean => /^-?\d+$/.test(version);
const describe = (version: Version): string => (version === null ? 'no version' : `version ${show(version)}`);

/** The upcasters of one event type. */
export class Versions {
  constructor(
    readonly current: string,
    private readonly steps: ReadonlyMap<Version, Step>,
  ) {}

  /** Whether payloads of this version are changed. One without a version is current, unless an upcaster takes it. */
  upcasts(version: Version): boolean {
    return this.steps.has(version);
  }

  knows(version: Version): boolean {
    return version === null || version === this.current || this.steps.has(version);
  }

  /** Whether a later release of the app may know this version. Only whole numbers can be told to be older. */
  mayBeNewer(version: Version): boolean {
    if (version === null || this.knows(version)) return false;
    return !isInteger(version) || !isInteger(this.current) || BigInt(version) > BigInt(this.current);
  }

  /** Returns the payload in the current version. Throws `InvalidInputError` if it cannot. */
  upcast(given: unknown, version: Version, path: string): unknown {
    if (!this.knows(version)) {
      throw new InvalidInputError(
        path,
        `has ${describe(version)}, but no upcaster leads from there to the current ${describe(this.current)}. Add one.`,
      );
    }
    let [payload, from] = [given, version];
    for (let step = this.steps.get(from); step; step = this.steps.get(from)) {
      payload = runStep(step, payload, from, path);
      from = step.to;
    }
    return payload;
  }
}

function runStep({ to, upcast }: Step, payload: unknown, from: Version, path: string): unknown {
  try {
    const result = upcast(payload);
    ignoreRejection(result);
    if (isPromise(result)) throw new TypeError('it returned a promise, but an upcaster must be synchronous');
    if (result === undefined) throw new TypeError('it returned nothing, but an upcaster must return the new payload');
    return result;
  } catch (cause) {
    const problem = `cannot be upcast from ${describe(from)} to ${describe(to)}: ${errorLine(cause)}`;
    throw new InvalidInputError(path, problem, { cause });
  }
}

const readVersion: Reader<string> = (value, path) => {
  if (Number.isSafeInteger(value)) return String(value);
  return typeof value === 'string' ? text(512)(value, path) : refuse(path, value, 'a whole number or a string');
};

const readUpcaster = object({
  from: oneOrMore(nullable(readVersion)),
  to: readVersion,
  upcast: callable<Step['upcast']>(),
});

/** Follows the upcasters from a version to the last one that they reach. */
function endOf(steps: ReadonlyMap<Version, Step>, start: string, path: string): string {
  const passed = [start];
  let version = start;
  for (let step = steps.get(version); step; step = steps.get(version)) {
    version = step.to;
    if (passed.includes(version)) {
      const circle = [...passed, version].map((each) => show(each)).join(' to ');
      throw new InvalidInputError(path, `goes round in a circle, from ${circle}. Remove the upcaster that leads back.`);
    }
    passed.push(version);
  }
  return version;
}

const readVersions: Reader<Versions> = (value, path) => {
  const steps = new Map<Version, Step>();
  for (const { from, to, upcast } of oneOrMore(readUpcaster)(value, path)) {
    for (const version of from) {
      if (steps.has(version))
        throw new InvalidInputError(path, `has two upcasters from ${describe(version)}. Keep one.`);
      steps.set(version, { to, upcast });
    }
  }
  const [current = '', other] = new Set([...steps.values()].map(({ to }) => endOf(steps, to, path)));
  if (other === undefined) return new Versions(current, steps);
  throw new InvalidInputError(
    path,
    `ends at both ${describe(current)} and ${describe(other)}. Add an upcaster from the older one to the newer.`,
  );
};

const readEventType: Reader<string> = (value, path) => {
  const eventType = text(Infinity)(value, path);
  return eventType.includes('*') ? refuse(path, value, 'an event type, not a pattern') : eventType;
};

export const readUpcasters: Reader<Map<string, Versions>> = dictionary(readEventType, readVersions);
