import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('better-sqlite3');

export type { SqliteOptions } from './options.js';
export { SqliteInboxRepository, SqliteOutboxRepository } from './repositories.js';
