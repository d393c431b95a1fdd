import { ReconnectingConsumer } from '../../../../kit/src/internal.js';
import { CLOSE_TIMEOUT_MS } from '../managed-producer.js';
import { readConsumerOptions, type KafkaConsumerOptions } from './consumer.options.js';
import { Membership } from './membership.js';

/**
 * Feeds an inbox from Kafka topics, each partition in order, and commits an offset only once the inbox has committed
 * every record up to it.
 *
 * @example new KafkaConsumer({ client: kafka, group: 'billing', topics: ['orders'] })
 */
export class KafkaConsumer extends ReconnectingConsumer {
  constructor(options: KafkaConsumerOptions) {
    const settings = readConsumerOptions(options);
    super({
      label: `Kafka group ${JSON.stringify(settings.group)}`,
      timeoutMs: CLOSE_TIMEOUT_MS,
      subscribe: (inbox) => new Membership(settings, inbox),
    });
  }
}
