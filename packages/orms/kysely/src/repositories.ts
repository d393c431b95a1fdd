import type { Kysely, Transaction } from 'kysely';
import type { Pool } from 'pg';
import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { OrmStore } from '../../../stores/postgres/src/internal.js';
import { kyselyAdapter } from './adapter.js';

/**
 * Keeps an outbox in the PostgreSQL database of a Kysely. Its transaction is a `Transaction` or a
 * `ControlledTransaction`. `pool` is the one that you gave to `PostgresDialect`.
 *
 * @example new KyselyOutboxRepository(new Kysely({ dialect: new PostgresDialect({ pool }) }), pool)
 */
export class KyselyOutboxRepository<Database> extends OrmStore<Transaction<Database>> {
  constructor(db: Kysely<Database>, pool: Pool, options?: PostgresOptions) {
    super(kyselyAdapter(db, pool), options);
  }
}

/** Keeps an inbox in the PostgreSQL database of a Kysely. Its handlers get a `Transaction` with that Kysely's plugins. */
export class KyselyInboxRepository<Database> extends OrmStore<Transaction<Database>> {
  constructor(db: Kysely<Database>, pool: Pool, options?: PostgresOptions) {
    super(kyselyAdapter(db, pool), options);
  }
}
