import { checkDriver } from '../../core/src/drivers/check-driver.js';

checkDriver('drizzle-orm');

export { DrizzleInboxRepository, DrizzleOutboxRepository, type DrizzleTransaction } from './repositories.js';
