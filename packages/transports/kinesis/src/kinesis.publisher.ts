import { createHash } from 'node:crypto';
import type { BatchOptions, BatchResult, OutboxMessage, PublishContext, Publisher } from '../../../core/src/index.js';
import {
  readChosenValue,
  refuseOversized,
  RequestSender,
  toStructuredCloudEvent,
  type EncodedMessage,
} from '../../../kit/src/internal.js';
import { errorOfRecord, errorOfRequest } from './classify-error.js';
import {
  readPublisherOptions,
  readStream,
  type KinesisPublisherOptions,
  type PublisherSettings,
} from './publisher.options.js';

const MAX_PARTITION_KEY_LENGTH = 256;

interface KinesisRecord extends EncodedMessage {
  readonly entry: { readonly Data: Uint8Array; readonly PartitionKey: string };
}

/**
 * The message's key, hashed if it is too long. A message without a key uses its id, which spreads such messages over
 * the shards and sends a duplicate to the same shard.
 */
function partitionKeyOf({ key, id }: OutboxMessage): string {
  const wanted = key ?? id;
  return wanted.length <= MAX_PARTITION_KEY_LENGTH ? wanted : createHash('sha256').update(wanted).digest('hex');
}

function toRecord(message: OutboxMessage, settings: PublisherSettings): KinesisRecord {
  const target = readChosenValue(readStream, settings.streamFor?.(message) ?? settings.stream, 'its stream');
  const entry = { Data: toStructuredCloudEvent(message, settings.source), PartitionKey: partitionKeyOf(message) };
  const bytes = entry.Data.length + Buffer.byteLength(entry.PartitionKey);
  refuseOversized(bytes, settings.maxMessageBytes);
  return { target, bytes, entry };
}

const REQUEST_SIZE = 500;
/** Half of the limit of Kinesis itself. Emulators still have this lower limit. */
const REQUEST_BYTES = 5 * 2 ** 20;

/**
 * Sends messages to Kinesis Data Streams as structured CloudEvents. A message counts as delivered once Kinesis has
 * given it a sequence number.
 *
 * @example new KinesisPublisher({ client: new Kinesis({ region: 'eu-west-1' }), stream: 'orders' })
 */
export class KinesisPublisher implements Publisher {
  /**
   * A batch has at most one message of each key, because PutRecords can store a record after failing an earlier one.
   */
  readonly batch: BatchOptions = { mode: 'mixed', size: REQUEST_SIZE };
  readonly #sender: RequestSender<KinesisRecord>;

  constructor(options: KinesisPublisherOptions) {
    const settings = readPublisherOptions(options);
    this.#sender = new RequestSender<KinesisRecord>({
      name: 'Kinesis',
      requestSize: REQUEST_SIZE,
      requestBytes: REQUEST_BYTES,
      timeoutMs: settings.timeoutMs,
      encode: (message) => toRecord(message, settings),
      send: async (stream, records, abortSignal) => {
        const address = stream.startsWith('arn:') ? { StreamARN: stream } : { StreamName: stream };
        try {
          const input = { ...address, Records: records.map(({ entry }) => entry) };
          const { Records: results } = await settings.client.putRecords(input, { abortSignal });
          return records.map((_, index) => errorOfRecord(results?.[index], stream));
        } catch (error) {
          throw errorOfRequest(error, stream);
        }
      },
    });
  }

  publish(message: OutboxMessage, context?: PublishContext): Promise<void> {
    return this.#sender.sendOne(message, context?.signal);
  }

  publishBatch(messages: readonly OutboxMessage[], context?: PublishContext): Promise<NonNullable<BatchResult>> {
    return this.#sender.send(messages, context?.signal);
  }
}
