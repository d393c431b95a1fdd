import type {
  BatchOptions,
  BatchResult,
  OutboxMessage,
  PublishContext,
  Publisher,
} from '../../../../core/src/index.js';
import { RequestSender } from '../../../../kit/src/internal.js';
import { publishRequest, REQUEST_BYTES } from '../publish-request.js';
import { encode, type EncodedPubSubMessage } from './to-message.js';
import { readPublisherOptions, type PubSubPublisherOptions } from './publisher.options.js';

const REQUEST_SIZE = 1000;

/**
 * Sends messages to Google Cloud Pub/Sub as CloudEvents, with their key as the ordering key. A message counts as
 * delivered once Pub/Sub has given it an id.
 *
 * @example
 * const client = new PubSub({ apiEndpoint: 'us-east1-pubsub.googleapis.com:443' });
 * new PubSubPublisher({ client, topic: 'orders' })
 */
export class PubSubPublisher implements Publisher {
  /**
   * A batch holds consecutive messages of one key, because a request can have only one ordering key, and succeeds or
   * fails as a whole.
   */
  readonly batch: BatchOptions = { mode: 'fifo', size: REQUEST_SIZE };
  readonly #sender: RequestSender<EncodedPubSubMessage>;

  constructor(options: PubSubPublisherOptions) {
    const settings = readPublisherOptions(options);
    const { client, timeoutMs } = settings;
    this.#sender = new RequestSender<EncodedPubSubMessage>({
      name: 'Pub/Sub',
      requestSize: REQUEST_SIZE,
      requestBytes: REQUEST_BYTES,
      timeoutMs,
      isFifo: true,
      encode: (message) => encode(message, settings),
      send: async (topic, encodedMessages, signal) => {
        const messages = encodedMessages.map(({ message }) => message);
        await publishRequest(client, topic, messages, { timeoutMs, signal });
        return [];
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
