import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('drizzle-orm');

export { DrizzleInboxRepository, DrizzleOutboxRepository, type DrizzleTransaction } from './repositories.js';
