import { InvalidInputError, type Flag, type Numeric } from '../../../../core/src/index.js';
import {
  boolean,
  callable,
  childPath,
  dictionary,
  integer,
  number,
  optional,
  redactingStrings,
  refuse,
  secretObject,
  type Reader,
} from '../../../../kit/src/internal.js';
import { secrets } from '../signature.js';

/**
 * One sender of webhooks. Its functions are given the parsed body, or a Buffer if the body is not JSON. `eventType`
 * and `key` are used only for bodies that are not CloudEvents.
 */
export interface WebhookSource {
  /**
   * The signing secret: `whsec_` followed by Base64. While you rotate it, give both. Sources may not share a secret.
   */
  readonly secret: string | readonly string[];
  /** Returns the event type. Default: the body's `type`. */
  eventType?(body: unknown): string | undefined;
  /** Returns the message's key. By default it has none, so these messages are not kept in order. */
  key?(body: unknown): string | number | bigint | null | undefined;
  /** Returns the message's tenant, whatever the sender asked for. If this fails, it is stored without one. */
  tenant?(body: unknown): string | number | bigint | null | undefined;
  /** Returns the message's priority, whatever the sender asked for. If this fails, the priority is 0. */
  priority?(body: unknown): string | number | bigint | null | undefined;
  /**
   * Whether messages keep the tenant and priority that they were sent with. Turn it on only for a sender of your own,
   * because it can then pose as any tenant, and go ahead of all other messages. Default false.
   */
  readonly trustTenantAndPriority?: Flag;
}

/** Who may send webhooks, and within what limits. */
export interface WebhookReceiverOptions {
  /** The senders, by name. The name becomes the `source` of their messages in the inbox. */
  readonly sources: Readonly<Record<string, WebhookSource>>;
  /** How far a signature's timestamp may be from this server's clock, in either direction. Default 300. */
  readonly toleranceSeconds?: Numeric;
  /** The largest request body. Default 2 MiB, which has room for a payload of 1 MiB in Base64. */
  readonly maxMessageBytes?: Numeric;
}

type BodyReader = (body: unknown) => unknown;

export interface SourceSettings {
  readonly secret: readonly Buffer[];
  readonly eventType: BodyReader | undefined;
  readonly key: BodyReader | undefined;
  readonly tenant: BodyReader | undefined;
  readonly priority: BodyReader | undefined;
  readonly trustTenantAndPriority: boolean | undefined;
}

const readSourceName: Reader<string> = (value, path) =>
  typeof value === 'string' && /^\w[\w.-]{0,99}$/.test(value)
    ? value
    : refuse(path, value, 'up to 100 letters, digits, _, . and -, since it is part of a URL');

const readEach = dictionary(
  readSourceName,
  // This allows a shorter secret than the publisher does, because the sender chooses it.
  secretObject({
    secret: secrets(16),
    eventType: optional(callable<BodyReader>()),
    key: optional(callable<BodyReader>()),
    tenant: optional(callable<BodyReader>()),
    priority: optional(callable<BodyReader>()),
    trustTenantAndPriority: optional(boolean),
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
