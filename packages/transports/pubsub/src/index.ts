import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@google-cloud/pubsub');

export type { PubSubConsumerOptions } from './consumer/consumer.options.js';
export { PubSubConsumer } from './consumer/pubsub.consumer.js';
export type { PubSubPlainDelivery } from './consumer/read-message.js';
export type { PubSubPublisherOptions } from './publisher/publisher.options.js';
export { PubSubPublisher } from './publisher/pubsub.publisher.js';
