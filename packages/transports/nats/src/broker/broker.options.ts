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
  /** `nats://user:password@host:4222` or `tls://…`; several with commas. Default: the environment's `NATS_URL`. */
  readonly url?: string;
  /** Certificates and the like. With these, the connection requires TLS whatever the URL's scheme. */
  readonly tls?: TlsOptions;
  /** The driver's login by NKey, JWT or credentials file, such as `credsAuthenticator(bytes)`. */
  readonly authenticator?: Authenticator;
  /** The longest wait for NATS, before its connection is given up. Default 10000. */
  readonly timeoutMs?: Numeric;
  /** Default `event-forge`. */
  readonly stream?: string;
  /** Whether to create what is missing. An existing stream is never changed. Default true. */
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

/** The name of a stream or a consumer, which is also a token of subjects and a folder on the server. */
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
