export type { MySqlOptions } from './options.js';
export { MySqlInboxRepository, MySqlOutboxRepository } from './repositories.js';
export { migrationSql } from './schema.js';
