import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { Numeric } from '../../../core/src/index.js';
import type { Reader } from '../../../core/src/internal.js';
import { brokerAddress, readBrokerTimeout, readTlsOptions, type BrokerAddress } from '../transport/broker-options.js';

/** How to reach Redis. */
export interface RedisConnectionOptions {
  /** `redis://user:password@host:6379/0`, or `rediss://…`. Default: the environment's `REDIS_URL`. */
  readonly url?: string;
  /** Certificates and the like. With these, the connection uses TLS whatever the URL's scheme. */
  readonly tls?: TlsOptions;
  /** The longest wait for Redis, before its connection is given up. Default 10000. */
  readonly timeoutMs?: Numeric;
}

export interface ConnectionSettings {
  readonly url: BrokerAddress;
  readonly tls: TlsOptions | undefined;
  readonly timeoutMs: number;
}

export const connectionFields: { [Name in keyof ConnectionSettings]: Reader<ConnectionSettings[Name]> } = {
  url: brokerAddress({
    variable: 'REDIS_URL',
    example: 'redis://user:password@host:6379/0',
    // ioredis takes any of its options from the query. Hosts hand out URLs with this one, and the rest would be ignored.
    accepts: ({ protocol, pathname, search }) =>
      /^rediss?:$/.test(protocol) && /^(\/\d*)?$/.test(pathname) && /^(\?family=[046])?$/.test(search),
  }),
  tls: readTlsOptions,
  timeoutMs: readBrokerTimeout,
};
