import { LinkedPublisher } from '../../../../kit/src/internal.js';
import { readPublisherOptions, type NatsPublisherOptions } from './publisher.options.js';
import { Session } from './session.js';

/**
 * Sends messages to NATS JetStream as CloudEvents. One is delivered once a stream has acknowledged storing it.
 *
 * @example new NatsPublisher({ url: 'nats://localhost', stream: 'shop', source: 'shop' })
 */
export class NatsPublisher extends LinkedPublisher {
  constructor(options: NatsPublisherOptions = {}) {
    const settings = readPublisherOptions(options);
    super(() => new Session(settings));
  }
}
