import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('mongoose');

export { MongooseInboxRepository, MongooseOutboxRepository } from './repositories.js';
