import type { BatchResult, OutboxMessage, PublishContext, Publisher } from '../../../../core/src/index.js';
import { signalPublish } from '../../../../kit/src/internal.js';
import type { Envelope } from '../broker/envelope.js';
import { NackBackoff } from '../broker/nack-backoff.js';
import { Sender } from '../broker/sender.js';
import { readPublisherOptions, type RabbitMQPublisherOptions } from './publisher.options.js';
import { toEnvelope } from './to-envelope.js';

/**
 * Sends messages to RabbitMQ as CloudEvents. A message counts as delivered once a queue has taken it and the broker has
 * confirmed that.
 *
 * @example new RabbitMQPublisher({ url: 'amqp://localhost', exchange: 'shop', source: 'shop' })
 */
export class RabbitMQPublisher implements Publisher {
  // This uses `#`, not `private`, so that logging the object does not print a password or another secret.
  readonly #sender: Sender;
  readonly #pack: (message: OutboxMessage) => Envelope;

  constructor(options: RabbitMQPublisherOptions = {}) {
    const settings = readPublisherOptions(options);
    const ownExchange = settings.declare ? settings.exchange : undefined;
    this.#sender = new Sender(settings, 'publisher', ownExchange, new NackBackoff());
    this.#pack = (message): Envelope => toEnvelope(message, settings);
  }

  /** Connects now, and reopens a publisher that was closed. Calling it is optional: the first publish also connects. */
  connect(): Promise<void> {
    return this.#sender.open();
  }

  async publish(message: OutboxMessage, context?: PublishContext): Promise<void> {
    signalPublish();
    const [outcome] = await this.#sender.send([message], this.#pack, context?.signal);
    if (outcome?.status === 'rejected') throw outcome.reason;
  }

  publishBatch(messages: readonly OutboxMessage[], context?: PublishContext): Promise<NonNullable<BatchResult>> {
    signalPublish();
    return this.#sender.send(messages, this.#pack, context?.signal);
  }

  close(): Promise<void> {
    return this.#sender.close();
  }
}
