import * as ioredis from 'ioredis';

/**
 * The client class of ioredis. Early releases of version 5 have it only as their default export, and an ES module that
 * imports a missing name fails before the version check can say why.
 */
export const Redis = ioredis.default as unknown as typeof ioredis.Redis;
export type Redis = ioredis.Redis;
