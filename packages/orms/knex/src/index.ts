import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('knex');

export { KnexInboxRepository, KnexOutboxRepository } from './repositories.js';
