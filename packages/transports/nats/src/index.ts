import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@nats-io/transport-node');
checkDriver('@nats-io/jetstream');

export type { NatsConsumerOptions } from './consumer/consumer.options.js';
export { NatsConsumer } from './consumer/nats.consumer.js';
export type { NatsPlainDelivery } from './consumer/delivery.js';
export { NatsPublisher } from './publisher/nats.publisher.js';
export type { NatsPublisherOptions } from './publisher/publisher.options.js';
