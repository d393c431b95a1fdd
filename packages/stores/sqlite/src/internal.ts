// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export type { HeldTransaction, SqliteAdapter } from './connection/adapter.js';
export { connectionOf } from './connection/connection.js';
export { endedByStoreOnly, transactionEnded, type Session } from './connection/session.js';
export { readSqliteOptions } from './options.js';
export { betterSqlite3Adapter } from './repositories.js';
export { SqliteSchema } from './schema.js';
export { SqliteStore } from './sqlite-store.js';
