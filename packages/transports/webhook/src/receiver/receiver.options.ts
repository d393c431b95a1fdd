import { InvalidInputError, type Numeric } from '../../../../core/src/index.js';
import {
  callable,
  childPath,
  dictionary,
  integer,
  number,
  optional,
  refuse,
  secretObject,
  redactingStrings,
  type Reader,
} from '../../../../kit/src/internal.js';
import { secrets } from '../signature.js';

/** One sender. The two functions read bodies that are not CloudEvents: parsed JSON, or else a Buffer. */
export interface WebhookSource {
  /** `whsec_` and Base64. During a rotation give both secrets. No two sources may share one. */
  readonly secret: string | readonly string[];
  /** Default: the body's `type`. */
  eventType?(body: unknown): string | undefined;
  /** Default: none, so no order. */
  key?(body: unknown): string | number | bigint | null | undefined;
}

/** Who may send webhooks, and within what limits. */
export interface WebhookReceiverOptions {
  /** By name, which is the `source` of their messages in the inbox. */
  readonly sources: Readonly<Record<string, WebhookSource>>;
  /** How far a signature's time may be from ours, either way. Default 300. */
  readonly toleranceSeconds?: Numeric;
  /** The largest request body. Default 2 MiB, which has room for a payload of 1 MiB in Base64. */
  readonly maxMessageBytes?: Numeric;
}

type BodyReader = (body: unknown) => unknown;

export interface SourceSettings {
  readonly secret: readonly Buffer[];
  readonly eventType: BodyReader | undefined;
  readonly key: BodyReader | undefined;
}

const readSourceName: Reader<string> = (value, path) =>
  typeof value === 'string' && /^\w[\w.-]{0,99}$/.test(value)
    ? value
    : refuse(path, value, 'up to 100 letters, digits, _, . and -, since it is part of a URL');

const readEach = dictionary(
  readSourceName,
  // Shorter than a publisher takes, because the sender chooses it.
  secretObject({
    secret: secrets(16),
    eventType: optional(callable<BodyReader>()),
    key: optional(callable<BodyReader>()),
  }),
);

const readSources: Reader<Map<string, SourceSettings>> = (value, path) => {
  const sources = readEach(value, path);
  if (sources.size === 0) throw new InvalidInputError(path, 'is empty. Name at least one sender, with its secret.');
  const owners = new Map<string, string>();
  for (const [name, { secret }] of sources) {
    for (const key of secret.map((bytes) => bytes.toString('hex'))) {
      const owner = owners.get(key) ?? name;
      owners.set(key, owner);
      if (owner === name) continue;
      // The URL is not signed, so only the secret ties a request to its source.
      const problem = `shares a secret with ${owner}, so a webhook of one could be replayed as the other's. Give each its own.`;
      throw new InvalidInputError(childPath(path, name), problem);
    }
  }
  return sources;
};

export const readReceiverOptions = secretObject({
  sources: redactingStrings(readSources),
  toleranceSeconds: optional(number(1, 86_400), 300),
  maxMessageBytes: optional(integer(1, 2 ** 28), 2 ** 21),
});
