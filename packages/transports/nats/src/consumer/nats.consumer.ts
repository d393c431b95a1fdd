import { ReconnectingConsumer } from '../../../../kit/src/internal.js';
import { readConsumerOptions, type NatsConsumerOptions } from './consumer.options.js';
import { DurableSubscription } from './subscription.js';

/**
 * Feeds an inbox from a durable JetStream consumer, in order, and acknowledges a delivery only once the inbox has
 * committed it.
 *
 * @example new NatsConsumer({ url: 'nats://localhost', stream: 'shop', durable: 'billing', subjects: 'shop.order.>' })
 */
export class NatsConsumer extends ReconnectingConsumer {
  constructor(options: NatsConsumerOptions) {
    const settings = readConsumerOptions(options);
    super({
      label: `NATS stream "${settings.stream}", consumer "${settings.durable}"`,
      timeoutMs: settings.timeoutMs,
      subscribe: (inbox) => new DurableSubscription(settings, inbox),
    });
  }
}
