export type { PostgresOptions } from './options.js';
export { PostgresInboxRepository, PostgresOutboxRepository } from './repositories.js';
export { migrationSql } from './schema.js';
