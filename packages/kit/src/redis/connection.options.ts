import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { Numeric } from '../../../core/src/index.js';
import type { Reader } from '../../../core/src/internal.js';
import { brokerAddress, readBrokerTimeout, readTlsOptions, type BrokerAddress } from '../transport/broker-options.js';

/** How to reach Redis. */
export interface RedisConnectionOptions {
  /** `redis://user:password@host:6379/0`, or `rediss://…`. Default: the environment variable `REDIS_URL`. */
  readonly url?: string;
  /** Node's TLS options, such as `ca`. If given, the connection uses TLS whatever the URL's scheme is. */
  readonly tls?: TlsOptions;
  /** How long to wait for an answer from Redis before dropping the connection. Default 10000. */
  readonly timeoutMs?: Numeric;
}

/** `RedisConnectionOptions` after validation, with the defaults filled in. */
export interface ConnectionSettings {
  readonly url: BrokerAddress;
  readonly tls: TlsOptions | undefined;
  readonly timeoutMs: number;
}

export const connectionFields: { [Name in keyof ConnectionSettings]: Reader<ConnectionSettings[Name]> } = {
  url: brokerAddress({
    variable: 'REDIS_URL',
    example: 'redis://user:password@host:6379/0',
    // ioredis accepts any of its options in the query. Only `family` is supported here, because hosting providers put
    // it in their URLs. The others are refused, since they would be ignored.
    accepts: ({ protocol, pathname, search }) =>
      /^rediss?:$/.test(protocol) && /^(\/\d*)?$/.test(pathname) && /^(\?family=[046])?$/.test(search),
  }),
  tls: readTlsOptions,
  timeoutMs: readBrokerTimeout,
};
