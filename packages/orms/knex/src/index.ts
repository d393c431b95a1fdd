import { checkDriver } from '../../core/src/drivers/check-driver.js';

checkDriver('knex');

export { KnexInboxRepository, KnexOutboxRepository } from './repositories.js';
