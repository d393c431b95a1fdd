import { ReconnectingConsumer } from '../../../../kit/src/internal.js';
import { readConsumerOptions, type PubSubConsumerOptions } from './consumer.options.js';
import { StreamingPull } from './streaming-pull.js';

/**
 * Feeds an inbox from a Pub/Sub subscription, in order, and acknowledges a message only once the inbox has committed it.
 *
 * @example new PubSubConsumer({ client: new PubSub(), subscription: 'billing' })
 */
export class PubSubConsumer extends ReconnectingConsumer {
  constructor(options: PubSubConsumerOptions) {
    const settings = readConsumerOptions(options);
    super({
      label: `Pub/Sub subscription ${JSON.stringify(settings.subscription)}`,
      timeoutMs: settings.timeoutMs,
      subscribe: (inbox) => new StreamingPull(settings, inbox),
    });
  }
}
