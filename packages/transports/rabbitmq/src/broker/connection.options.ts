import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { Numeric } from '../../../../core/src/index.js';
import { brokerAddress, readBrokerTimeout, readTlsOptions, text, type Reader } from '../../../../kit/src/internal.js';

export const DEFAULT_EXCHANGE = 'event-forge';
/** AMQP's limit on an exchange, a queue, a routing key and most properties. */
export const MAX_NAME_BYTES = 255;
// The broker's default of 60 would leave a dead connection unnoticed for up to three minutes.
const HEARTBEAT_SECONDS = '10';
// Early releases of amqplib 0.10 ask for 4096, which leaves little room for headers and which RabbitMQ 4.2 refuses.
const FRAME_BYTES = '131072';

export interface ConnectionOptions {
  /** `amqp://user:password@host:5672/vhost`, or `amqps://…`. Default: the environment's `RABBITMQ_URL`. */
  readonly url?: string;
  /** Certificates and the like, for an `amqps` URL. */
  readonly tls?: TlsOptions;
  /** The longest wait for the broker, before its connection is given up. Default 10000. */
  readonly timeoutMs?: Numeric;
}

export interface ConnectionSettings {
  readonly url: string;
  readonly tls: TlsOptions | undefined;
  readonly timeoutMs: number;
}

const readAddress = brokerAddress({
  variable: 'RABBITMQ_URL',
  example: 'amqp://user:password@host:5672/vhost',
  // An @ after the host means that an unescaped password was taken for the host and port.
  accepts: ({ protocol, pathname, search }) => /^amqps?:$/.test(protocol) && !(pathname + search).includes('@'),
});

const readUrl: Reader<string> = (value, path) => {
  const { url } = readAddress(value, path);
  if (!url.searchParams.has('heartbeat')) url.searchParams.set('heartbeat', HEARTBEAT_SECONDS);
  if (!url.searchParams.has('frameMax')) url.searchParams.set('frameMax', FRAME_BYTES);
  return url.href;
};

export const connectionFields: { [Name in keyof ConnectionSettings]: Reader<ConnectionSettings[Name]> } = {
  url: readUrl,
  tls: readTlsOptions,
  timeoutMs: readBrokerTimeout,
};

export const readBrokerName: Reader<string> = text(MAX_NAME_BYTES);

/** The default exchange has an empty name, and a routing key may be empty. */
export const readBrokerNameOrEmpty: Reader<string> = (value, path) => (value === '' ? '' : readBrokerName(value, path));
