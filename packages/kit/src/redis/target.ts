import { ConfigurationError, InvalidInputError, type Numeric } from '../../../core/src/index.js';
import { isRecord, optional, readOptions, section, text, type Reader } from '../../../core/src/internal.js';
import { readBrokerTimeout, secretObject } from '../transport/broker-options.js';
import { connectionFields, type ConnectionSettings } from './connection.options.js';

/** The parts of an ioredis `Redis` or `Cluster` that Event Forge uses. */
export interface RedisClient {
  /** The connection's state. Event Forge sends commands only while it is `ready`. */
  readonly status: string;
  /** Whether it is a `Cluster`. */
  readonly isCluster: boolean;
  /** The client's options. Its `keyPrefix` is put in front of Event Forge's own prefix. */
  readonly options: Readonly<{ keyPrefix?: string }>;
  /** Sends a command. */
  callBuffer(command: string, args: (string | number | Buffer)[]): Promise<unknown>;
  /** Connects. Event Forge calls it only on a client that was created with `lazyConnect`. */
  connect(): Promise<unknown>;
  /** Creates the second client, on which Event Forge listens for new messages from other replicas. */
  duplicate(): RedisClient;
  /** Disconnects. Event Forge calls it only on the second client, never on yours. */
  disconnect(): void;
  /** Adds a listener. */
  on(event: string, listener: (...args: unknown[]) => void): unknown;
  /** Removes a listener. */
  off(event: string, listener: (...args: unknown[]) => void): unknown;
}

/** The options of everything that stores data in Redis. */
export interface RedisOptions {
  /**
   * The start of every Redis key. It is put in braces, so that all keys are in one cluster slot. Default `event-forge`.
   */
  readonly keyPrefix?: string;
  /** How long to wait for an answer from Redis. Default: the `timeoutMs` given with the URL, or 10000. */
  readonly queryTimeoutMs?: Numeric;
}

/** Where a store keeps its data: a key prefix, and either the app's client or the settings for a new connection. */
export type Target = { readonly keyPrefix: string; readonly timeoutMs: number } & (
  { readonly client: RedisClient } | { readonly settings: ConnectionSettings }
);

export const DEFAULT_KEY_PREFIX = 'event-forge';

const readKeyPrefix: Reader<string> = (value, path) => {
  const prefix = text(200)(value, path);
  if (!/[{}]/.test(prefix)) return prefix;
  throw new InvalidInputError(path, 'holds a brace. Remove it: the whole prefix is put in braces, as the hash tag.');
};

const readRedisOptions = section({
  keyPrefix: optional(readKeyPrefix, DEFAULT_KEY_PREFIX),
  queryTimeoutMs: optional(readBrokerTimeout),
});

const readClient: Reader<RedisClient> = (value, path) => {
  const client = value as RedisClient;
  if (typeof client.callBuffer !== 'function') {
    throw new InvalidInputError(
      path,
      'is a client, but not of ioredis. Pass a Redis or Cluster of ioredis, or { url }.',
    );
  }
  // Redis takes the hash tag from a key's first brace. If that tag is empty, it hashes the whole key.
  if (client.isCluster && /^[^{]*\{\}/.test(client.options.keyPrefix ?? '')) {
    throw new InvalidInputError(path, 'has a keyPrefix with "{}", which spreads keys over slots. Remove the braces.');
  }
  return client;
};

/** Validates the two arguments of a Redis repository's constructor. `owner` is the class name, for errors. */
export function readTarget(given: unknown, options: unknown, owner: string): Target {
  const { keyPrefix, queryTimeoutMs } = readOptions(readRedisOptions, options, `${owner} options`);
  if (isRecord(given) && typeof given.duplicate === 'function') {
    const client = readOptions(readClient, given, `${owner}'s first argument`);
    return { client, keyPrefix, timeoutMs: readBrokerTimeout(queryTimeoutMs, 'queryTimeoutMs') };
  }
  const misplaced = isRecord(given) && ['keyPrefix', 'queryTimeoutMs'].find((name) => given[name] !== undefined);
  if (misplaced) {
    throw new ConfigurationError(
      `Event Forge: ${misplaced} belongs in the second argument: new ${owner}({ url }, { ${misplaced} }).`,
    );
  }
  const settings = readOptions(secretObject(connectionFields), given === undefined ? {} : given, owner);
  const wait = queryTimeoutMs ?? settings.timeoutMs;
  return { settings: { ...settings, timeoutMs: wait }, keyPrefix, timeoutMs: wait };
}
