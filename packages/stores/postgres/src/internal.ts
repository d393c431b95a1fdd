// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { translatePgError } from './connection/failures.js';
export type { PgClient, PgPool, PgPooledClient } from './connection/pg-shapes.js';
export { translateFromLibrary, type HeldConnection } from './connection/pg-transaction.js';
export type { PgAdapter } from './connection/transactions.js';
export { readPool, readPostgresOptions } from './options.js';
export { holdTransaction, type Transact } from './orm/hold-transaction.js';
export { ConnectionLocator } from './orm/connection-locator.js';
export { foreignTransaction, OrmStore, unknownInternals, type OrmAdapter } from './orm/orm-store.js';
export { PostgresStore } from './postgres-store.js';
export * as FUNCTIONS from './sql/functions/index.js';
export { DEFAULT_SCHEMA, MIGRATIONS, migrationStatement, quoteSchema, SCHEMA_VERSION } from './sql/migrations/index.js';
