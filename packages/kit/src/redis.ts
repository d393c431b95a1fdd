// The Redis connection that the Redis store and the Redis and BullMQ transports share. It is separate from internal.ts
// because importing it loads ioredis. Users cannot import it.
export { Commands, Script } from './redis/commands.js';
export { connectionFields, type ConnectionSettings, type RedisConnectionOptions } from './redis/connection.options.js';
export { Connection, Redis, type Argument } from './redis/connection.js';
export { checkSize, readMaxMessageBytes } from './redis/size-limit.js';
export { Subscriber } from './redis/subscriber.js';
export { readTarget, type RedisClient, type RedisOptions } from './redis/target.js';
