import type { BatchOptions, BatchResult, OutboxMessage, PublishContext, Publisher } from '../../../core/src/index.js';
import { RequestSender } from '../../../kit/src/internal.js';
import { readPublisherOptions, type KinesisPublisherOptions } from './publisher.options.js';
import { errorOfRecord, errorOfRequest } from './classify-error.js';
import { toRecord, type KinesisRecord } from './to-record.js';

const REQUEST_SIZE = 500;
/** Half of today's limit, and all of the one that emulators still have. */
const REQUEST_BYTES = 5 * 2 ** 20;

/**
 * Sends messages to Kinesis Data Streams as structured CloudEvents. One is delivered once it has a sequence number.
 *
 * @example new KinesisPublisher({ client: new Kinesis({ region: 'eu-west-1' }), stream: 'orders' })
 */
export class KinesisPublisher implements Publisher {
  /** One message of each key at a time, because PutRecords can store a record after failing an earlier one. */
  readonly batch: BatchOptions = { mode: 'mixed', size: REQUEST_SIZE };
  readonly #sender: RequestSender<KinesisRecord>;

  constructor(options: KinesisPublisherOptions) {
    const settings = readPublisherOptions(options);
    this.#sender = new RequestSender<KinesisRecord>({
      name: 'Kinesis',
      requestSize: REQUEST_SIZE,
      requestBytes: REQUEST_BYTES,
      timeoutMs: settings.timeoutMs,
      pack: (message) => toRecord(message, settings),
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
