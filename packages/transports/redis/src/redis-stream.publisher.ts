import type { Numeric, OutboxMessage, PerMessage } from '../../../core/src/index.js';
import {
  callable,
  DEFAULT_SOURCE,
  integer,
  LinkedPublisher,
  object,
  optional,
  readChosenValue,
  readOptions,
  readSource,
  text,
} from '../../../kit/src/internal.js';
import {
  checkSize,
  Connection,
  connectionFields,
  readMaxMessageBytes,
  type Argument,
  type RedisConnectionOptions,
} from '../../../kit/src/redis.js';
import { DEFAULT_STREAM, toFields } from './entry.js';

/** The options of `RedisStreamPublisher`. */
export interface RedisStreamPublisherOptions extends RedisConnectionOptions {
  /** The stream's key. Default `event-forge`. */
  readonly stream?: string;
  /** Chooses the stream for a message. Return `undefined` to use `stream`. Order is kept only within a stream. */
  readonly streamFor?: PerMessage<string | undefined>;
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
  /** Trims the stream to about this many entries, whether or not they were read. Default: never trim. */
  readonly maxEntries?: Numeric;
  /**
   * The limit on a message's size. A larger one becomes a dead letter. Keep it within the server's
   * `proto-max-bulk-len`. Default 512 MiB.
   */
  readonly maxMessageBytes?: Numeric;
}

const readStream = text(4096);

const readSettings = object({
  ...connectionFields,
  stream: optional(readStream, DEFAULT_STREAM),
  streamFor: optional(callable<NonNullable<RedisStreamPublisherOptions['streamFor']>>()),
  source: optional(readSource, DEFAULT_SOURCE),
  maxEntries: optional(integer(1, Number.MAX_SAFE_INTEGER)),
  maxMessageBytes: readMaxMessageBytes,
});

function argumentsOf(message: OutboxMessage, settings: ReturnType<typeof readSettings>): Argument[] {
  const { maxEntries } = settings;
  const fields = toFields(message, settings.source);
  checkSize(fields, settings.maxMessageBytes);
  const stream = readChosenValue(
    readStream,
    settings.streamFor?.(message) ?? settings.stream,
    'the result of streamFor',
  );
  return [stream, ...(maxEntries === undefined ? [] : ['MAXLEN', '~', maxEntries]), '*', ...fields];
}

/**
 * Appends messages to a Redis stream as CloudEvents. A message counts as delivered once Redis has replied to its
 * `XADD`. Whether it then survives a crash depends on the server's persistence settings.
 *
 * @example new RedisStreamPublisher({ url: 'redis://localhost', stream: 'shop', source: 'shop' })
 */
export class RedisStreamPublisher extends LinkedPublisher {
  constructor(options: RedisStreamPublisherOptions = {}) {
    const settings = readOptions(readSettings, options, 'RedisStreamPublisher');
    super(() => {
      const connection = new Connection(settings);
      return {
        link: connection.link,
        open: () => connection.open(),
        send: (message) => connection.send('XADD', argumentsOf(message, settings)),
      };
    });
  }
}
