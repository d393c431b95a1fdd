import { DestinationUnavailableError, PermanentError } from '../../../core/src/index.js';
import { isRecord, within } from '../../../kit/src/internal.js';
import { ALL_REPLICAS, type KafkaProducer, type KafkaRecord } from './client.js';

const PERMANENT_ERRORS = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE', 'INVALID_RECORD', 'INVALID_TOPIC_EXCEPTION'];
const RETRYABLE_REFUSALS = [
  ...['UNKNOWN_TOPIC_OR_PARTITION', 'TOPIC_AUTHORIZATION_FAILED', 'POLICY_VIOLATION', 'CORRUPT_MESSAGE'],
  ...['UNSUPPORTED_FOR_MESSAGE_FORMAT', 'UNSUPPORTED_COMPRESSION_TYPE', 'INVALID_TIMESTAMP', 'UNKNOWN'],
];

/** kafkajs wraps an error once for each of its retry loops. */
function rootCauseOf(error: unknown): Record<string, unknown> {
  let root = isRecord(error) ? error : {};
  for (let depth = 0; depth < 10 && isRecord(root.cause); depth++) root = root.cause;
  return root;
}

/** Sorts the failure of a send. Kafka throttles by answering late, so nothing here says to retry after a time. */
function classifyError(cause: unknown, topic: string): Error {
  const { name, type, code } = rootCauseOf(cause);
  const refusal = `Kafka topic ${topic} refused it: ${String(type)}.`;
  if (PERMANENT_ERRORS.includes(type as string)) return new PermanentError(refusal, { cause });
  if (RETRYABLE_REFUSALS.includes(type as string)) return new Error(refusal, { cause });
  // The rest of the client's own errors are about connections, logins, leaders and replicas.
  const isOutage = String(name).startsWith('KafkaJS') || code !== undefined;
  return isOutage
    ? new DestinationUnavailableError(`Kafka is unavailable for topic ${topic}.`, { cause })
    : new Error(`The producer could not send it to Kafka topic ${topic}.`, { cause });
}

export const CLOSE_TIMEOUT_MS = 5000;

export interface SendOptions {
  readonly compression?: number | undefined;
  readonly signal?: AbortSignal;
}

const ignore = (): undefined => undefined;

/** Connects a producer when it is needed, and keeps the sends of a record key from overlapping. */
export class ManagedProducer {
  private connection: Promise<void> | undefined;
  private readonly lastSends = new Map<string, Promise<unknown>>();
  private readonly calls = new Set<Promise<unknown>>();

  constructor(private readonly producer: KafkaProducer) {}

  connect(): Promise<void> {
    this.connection ??= this.track(this.producer.connect()).catch((cause: unknown) => {
      this.connection = undefined;
      throw new DestinationUnavailableError('The Kafka producer could not connect.', { cause });
    });
    return this.connection;
  }

  /**
   * The producer goes on retrying a send that we have given up. If a later record passed it, compaction would keep
   * the stale one, so a record waits for the last send of its key to end.
   */
  async send(topic: string, messages: KafkaRecord[], options: SendOptions = {}): Promise<void> {
    const keys = messages.flatMap(({ key }) => (key === null ? [] : `${topic} ${Buffer.from(key).toString('latin1')}`));
    const sending = this.sendAfter(
      keys.flatMap((key) => this.lastSends.get(key) ?? []),
      topic,
      messages,
      options,
    );
    const ended = sending.catch(ignore);
    for (const key of keys) this.lastSends.set(key, ended);
    try {
      await sending;
    } finally {
      for (const key of keys) if (this.lastSends.get(key) === ended) this.lastSends.delete(key);
    }
  }

  async disconnect(): Promise<void> {
    this.connection = undefined;
    const disconnect = async (): Promise<void> => {
      if (!this.connection) await this.producer.disconnect();
    };
    // A call that is still retrying would connect again behind our back.
    if (this.calls.size > 0) Promise.allSettled(this.calls).then(disconnect).catch(ignore);
    await within(CLOSE_TIMEOUT_MS, disconnect().catch(ignore), ignore);
  }

  private async sendAfter(
    earlier: readonly Promise<unknown>[],
    topic: string,
    messages: KafkaRecord[],
    { compression, signal }: SendOptions,
  ): Promise<void> {
    await Promise.all(earlier);
    try {
      signal?.throwIfAborted();
      await this.connect();
      signal?.throwIfAborted();
      await this.track(this.producer.send({ topic, messages, acks: ALL_REPLICAS, compression }));
    } catch (error) {
      // Other code may have disconnected the producer, and connecting one that is connected costs nothing.
      this.connection = undefined;
      throw error instanceof DestinationUnavailableError ? error : classifyError(error, topic);
    }
  }

  private track<Result>(call: Promise<Result>): Promise<Result> {
    this.calls.add(call);
    return call.finally(() => this.calls.delete(call));
  }
}
