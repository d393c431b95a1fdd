import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('kysely');

export { KyselyInboxRepository, KyselyOutboxRepository } from './repositories.js';
