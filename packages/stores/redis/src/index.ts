import { checkDriver } from '../../core/src/drivers/check-driver.js';

checkDriver('ioredis');

export type { RedisStreamConsumerOptions } from './stream/consumer.options.js';
export type { RedisStreamPlainDelivery } from './stream/entry.js';
export { RedisStreamConsumer } from './stream/redis-stream.consumer.js';
export { RedisStreamPublisher, type RedisStreamPublisherOptions } from './stream/redis-stream.publisher.js';
export { RedisReservationStore } from './reservations/redis-reservation.store.js';
export type { RedisConnectionOptions } from './connection/connection.options.js';
export type { RedisClient, RedisOptions } from './connection/target.js';
export { RedisInboxRepository } from './store/redis-inbox.repository.js';
