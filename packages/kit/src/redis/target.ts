import { ConfigurationError, InvalidInputError, type Numeric } from '../../../core/src/index.js';
import { isRecord, optional, readOptions, section, text, type Reader } from '../../../core/src/internal.js';
import { readBrokerTimeout, secretObject } from '../transport/broker-options.js';
import { connectionFields, type ConnectionSettings } from './connection.options.js';

/** An ioredis `Redis` or `Cluster`, as far as Event Forge uses it. */
export interface RedisClient {
  /** Commands are sent only while it is `ready`. */
  readonly status: string;
  /** Whether it is a `Cluster`. */
  readonly isCluster: boolean;
  /** Its own `keyPrefix` comes before Event Forge's. */
  readonly options: Readonly<{ keyPrefix?: string }>;
  /** Sends a command. */
  callBuffer(command: string, args: (string | number | Buffer)[]): Promise<unknown>;
  /** Called only on a client with `lazyConnect`. */
  connect(): Promise<unknown>;
  /** Makes the second client that listens for announcements. */
  duplicate(): RedisClient;
  /** Called only on that second client. */
  disconnect(): void;
  /** Adds a listener. */
  on(event: string, listener: (...args: unknown[]) => void): unknown;
  /** Removes a listener. */
  off(event: string, listener: (...args: unknown[]) => void): unknown;
}

/** What everything that keeps data in Redis takes. */
export interface RedisOptions {
  /** Every key begins with it, in braces, which puts them all in one cluster slot. Default `event-forge`. */
  readonly keyPrefix?: string;
  /** The longest wait for an answer. Default: the `timeoutMs` given with the URL, or 10000. */
  readonly queryTimeoutMs?: Numeric;
}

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
  // Redis goes by a key's first brace, and hashes the whole key if the next character closes it.
  if (client.isCluster && /^[^{]*\{\}/.test(client.options.keyPrefix ?? '')) {
    throw new InvalidInputError(path, 'has a keyPrefix with "{}", which spreads keys over slots. Remove the braces.');
  }
  return client;
};

/** Reads the two arguments of a constructor. `owner` names its class in errors. */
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
