import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('knex');

export { KnexInboxRepository, KnexOutboxRepository } from './repositories.js';
