import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('ioredis');

export {
  RedisStreamConsumer,
  RedisStreamPublisher,
  type RedisStreamConsumerOptions,
  type RedisStreamPlainDelivery,
  type RedisStreamPublisherOptions,
} from '../../../transports/redis/src/index.js';
export { RedisReservationStore } from './reservations/redis-reservation.store.js';
export type { RedisClient, RedisConnectionOptions, RedisOptions } from '../../../kit/src/redis.js';
export { RedisInboxRepository } from './redis-inbox.repository.js';
