import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { StreamConfig } from '@nats-io/jetstream';
import type { Authenticator } from '@nats-io/transport-node';
import type { Flag, Numeric } from '../../../../core/src/index.js';
import {
  boolean,
  brokerAddress,
  callable,
  driverOptions,
  oneOrMore,
  optional,
  readBrokerTimeout,
  readTlsOptions,
  refuse,
  text,
  type BrokerAddress,
  type Reader,
} from '../../../../kit/src/internal.js';

type StreamSettings = Partial<Omit<StreamConfig, 'name'>>;

/** How to reach NATS, and which stream to use. */
export interface BrokerOptions {
  /**
   * `nats://user:password@host:4222` or `tls://…`. Separate several servers with commas. Default: the environment
   * variable `NATS_URL`.
   */
  readonly url?: string;
  /** Node's TLS options, such as `ca`. If given, the connection requires TLS whatever the URL's scheme is. */
  readonly tls?: TlsOptions;
  /**
   * An authenticator from the NATS driver, to log in with an NKey, a JWT or a credentials file. An example is
   * `credsAuthenticator(bytes)`.
   */
  readonly authenticator?: Authenticator;
  /** How long to wait for an answer from NATS before dropping the connection. Default 10000. */
  readonly timeoutMs?: Numeric;
  /** The stream's name. Default `event-forge`. */
  readonly stream?: string;
  /**
   * Whether to create a missing stream, and to create or update the durable consumer. An existing stream is never
   * changed. Default true.
   */
  readonly declare?: Flag;
  /** JetStream's settings for a stream that is created, such as `num_replicas` and `max_age`. */
  readonly streamConfig?: StreamSettings;
}

export interface BrokerSettings {
  readonly url: readonly BrokerAddress[];
  readonly tls: TlsOptions | undefined;
  readonly authenticator: Authenticator | undefined;
  readonly timeoutMs: number;
  readonly stream: string;
  readonly declare: boolean;
  readonly streamConfig: StreamSettings | undefined;
}

const readAddress = brokerAddress({
  variable: 'NATS_URL',
  example: 'nats://user:password@host:4222',
  accepts: ({ protocol, pathname, search }) => /^(nats|tls):$/.test(protocol) && pathname.length < 2 && search === '',
});

const readUrls: Reader<BrokerAddress[]> = (value, path) => {
  const given = value ?? process.env.NATS_URL;
  if (typeof given !== 'string' || given === '') return [readAddress(value, path)];
  return oneOrMore(readAddress)(given.split(/,\s*(?=\w+:\/\/)/), value === undefined ? 'NATS_URL' : path);
};

/**
 * Reads the name of a stream or a consumer. Few characters are allowed, because the name is also used in subjects and
 * as a folder name on the server.
 */
export const readName: Reader<string> = (value, path) => {
  const name = text(200)(value, path);
  return /^[\w-]+$/.test(name) ? name : refuse(path, name, 'a name of letters, digits, - and _');
};

export const brokerFields: { [Name in keyof BrokerSettings]: Reader<BrokerSettings[Name]> } = {
  url: readUrls,
  tls: readTlsOptions,
  authenticator: optional(callable<Authenticator>()),
  timeoutMs: readBrokerTimeout,
  stream: optional(readName, 'event-forge'),
  declare: optional(boolean, true),
  streamConfig: driverOptions<StreamSettings>("an object of JetStream's stream settings"),
};
