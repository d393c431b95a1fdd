import type { Flag, Numeric } from '../../../core/src/index.js';
import {
  boolean,
  integer,
  oneOf,
  optional,
  readOptions,
  refuse,
  section,
  type Reader,
} from '../../../kit/src/internal.js';

export const DEFAULT_COLLECTION_PREFIX = 'event_forge_';

/** The options of a repository on MongoDB. */
export interface MongoDbOptions {
  /** What the names of Event Forge's collections start with. Default `event_forge_`. */
  readonly collectionPrefix?: string;
  /**
   * What to do about the collections and indexes at boot. `run` (the default) creates those that are missing. `verify`
   * only checks that they exist, and needs no right to create them.
   */
  readonly migrations?: 'run' | 'verify';
  /**
   * Whether replicas tell each other of new messages through a change stream, which keeps one connection of the pool
   * busy. Without it, they find each other's messages by polling. Default true.
   */
  readonly listen?: Flag;
  /** How long to wait for a primary, a connection and the answer to one command. Default 10000. */
  readonly queryTimeoutMs?: Numeric;
}

const readCollectionPrefix: Reader<string> = (value, path) =>
  typeof value === 'string' && /^[a-z]\w{0,31}$/i.test(value)
    ? value
    : refuse(path, value, 'up to 32 letters, digits and _, starting with a letter');

const reader = section({
  collectionPrefix: optional(readCollectionPrefix, DEFAULT_COLLECTION_PREFIX),
  migrations: optional(oneOf('run', 'verify'), 'run' as const),
  listen: optional(boolean, true),
  queryTimeoutMs: optional(integer(1, 3_600_000), 10_000),
});

export type MongoDbSettings = ReturnType<typeof reader>;

export function readMongoDbOptions(options: unknown): MongoDbSettings {
  return readOptions(reader, options, 'repository options');
}
