import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('mongodb');

export type { MongoDbOptions } from './options.js';
export { MongoDbInboxRepository, MongoDbOutboxRepository } from './repositories.js';
