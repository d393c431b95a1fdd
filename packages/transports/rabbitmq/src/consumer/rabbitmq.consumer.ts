import { ReconnectingConsumer } from '../../../../kit/src/internal.js';
import { readConsumerOptions, type RabbitMQConsumerOptions } from './consumer.options.js';
import { QueueSubscription } from './subscription.js';

/**
 * Feeds an inbox from a RabbitMQ queue, in order, and acknowledges a delivery only once the inbox has committed it.
 *
 * @example new RabbitMQConsumer({ url: 'amqp://localhost', queue: 'billing', bindings: ['order.*'] })
 */
export class RabbitMQConsumer extends ReconnectingConsumer {
  constructor(options: RabbitMQConsumerOptions) {
    const settings = readConsumerOptions(options);
    const warned = new Set<string>();
    super({
      label: `RabbitMQ queue ${JSON.stringify(settings.queue)}`,
      timeoutMs: settings.timeoutMs,
      subscribe: (inbox) => new QueueSubscription(settings, inbox, warned),
    });
  }
}
