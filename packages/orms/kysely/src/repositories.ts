import type { Kysely, Transaction } from 'kysely';
import type { Pool } from 'pg';
import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { OrmStore } from '../../../stores/postgres/src/internal.js';
import { kyselyAdapter } from './adapter.js';

/**
 * Stores an outbox in PostgreSQL, through a Kysely instance. Write messages with a `Transaction` or a
 * `ControlledTransaction`. `pool` must be the pool that you gave to `PostgresDialect`.
 *
 * @example new KyselyOutboxRepository(new Kysely({ dialect: new PostgresDialect({ pool }) }), pool)
 */
export class KyselyOutboxRepository<Database> extends OrmStore<Transaction<Database>> {
  constructor(db: Kysely<Database>, pool: Pool, options?: PostgresOptions) {
    super(kyselyAdapter(db, pool), options);
  }
}

/**
 * Stores an inbox in PostgreSQL, through a Kysely instance. Handlers get a `Transaction` with that instance's plugins.
 * `pool` must be the pool that you gave to `PostgresDialect`.
 */
export class KyselyInboxRepository<Database> extends OrmStore<Transaction<Database>> {
  constructor(db: Kysely<Database>, pool: Pool, options?: PostgresOptions) {
    super(kyselyAdapter(db, pool), options);
  }
}
