import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('kysely');

export { KyselyInboxRepository, KyselyOutboxRepository } from './repositories.js';
