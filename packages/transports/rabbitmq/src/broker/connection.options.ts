import type { ConnectionOptions as TlsOptions } from 'node:tls';
import type { Numeric } from '../../../../core/src/index.js';
import { brokerAddress, readBrokerTimeout, readTlsOptions, text, type Reader } from '../../../../kit/src/internal.js';

export const DEFAULT_EXCHANGE = 'event-forge';
/** AMQP's limit on the name of an exchange or a queue, on a routing key, and on most properties. */
export const MAX_NAME_BYTES = 255;
// The broker's default heartbeat of 60 s would leave a dead connection unnoticed for up to three minutes.
const HEARTBEAT_SECONDS = '10';
// Early releases of amqplib 0.10 ask for 4096, which leaves little room for headers and which RabbitMQ 4.2 refuses.
const FRAME_BYTES = '131072';

/** How to reach RabbitMQ. */
export interface ConnectionOptions {
  /** `amqp://user:password@host:5672/vhost`, or `amqps://…`. Default: the environment variable `RABBITMQ_URL`. */
  readonly url?: string;
  /** Node's TLS options, such as `ca`, for an `amqps` URL. */
  readonly tls?: TlsOptions;
  /** How long to wait for an answer from RabbitMQ before dropping the connection. Default 10000. */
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

/** Also accepts `''`, which is the default exchange's name and a valid routing key. */
export const readBrokerNameOrEmpty: Reader<string> = (value, path) => (value === '' ? '' : readBrokerName(value, path));
