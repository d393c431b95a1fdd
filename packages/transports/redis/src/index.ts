export type { RedisStreamConsumerOptions } from './consumer.options.js';
export type { RedisStreamPlainDelivery } from './entry.js';
export { RedisStreamConsumer } from './redis-stream.consumer.js';
export { RedisStreamPublisher, type RedisStreamPublisherOptions } from './redis-stream.publisher.js';
