import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('ioredis');

export type { RedisStreamConsumerOptions } from '../../../transports/redis/src/consumer.options.js';
export type { RedisStreamPlainDelivery } from '../../../transports/redis/src/entry.js';
export { RedisStreamConsumer } from '../../../transports/redis/src/redis-stream.consumer.js';
export { RedisStreamPublisher, type RedisStreamPublisherOptions } from '../../../transports/redis/src/redis-stream.publisher.js';
export { RedisReservationStore } from './reservations/redis-reservation.store.js';
export type { RedisConnectionOptions } from '../../../kit/src/redis/connection.options.js';
export type { RedisClient, RedisOptions } from '../../../kit/src/redis/target.js';
export { RedisInboxRepository } from './redis-inbox.repository.js';
