import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('drizzle-orm');

export { DrizzleInboxRepository, DrizzleOutboxRepository, type DrizzleTransaction } from './repositories.js';
