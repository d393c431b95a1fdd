import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { ReconnectingConsumer } from '../../../kit/src/internal.js';
import { readConsumerOptions, type RedisStreamConsumerOptions } from './consumer.options.js';
import { StreamSubscription } from './subscription.js';

/**
 * Feeds an inbox from a Redis stream's consumer group, in order, and acknowledges an entry only once the inbox has
 * committed it.
 *
 * @example new RedisStreamConsumer({ url: 'redis://localhost', stream: 'shop', group: 'billing' })
 */
export class RedisStreamConsumer extends ReconnectingConsumer {
  constructor(options: RedisStreamConsumerOptions) {
    const settings = readConsumerOptions(options);
    // The same on every connection, so that a replica that reconnects need not wait to take over from itself.
    const member = `${hostname()}-${randomUUID()}`;
    super({
      label: `Redis stream ${JSON.stringify(settings.stream)}, group ${JSON.stringify(settings.group)}`,
      timeoutMs: settings.timeoutMs,
      subscribe: (inbox) => new StreamSubscription(settings, inbox, member),
    });
  }
}
