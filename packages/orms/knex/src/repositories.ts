import type { Knex } from 'knex';
import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { PostgresStore } from '../../../stores/postgres/src/internal.js';
import { knexAdapter } from './adapter.js';

/**
 * Stores an outbox in PostgreSQL, through a Knex instance and its pool. Write messages with a `Knex.Transaction`.
 *
 * @example new KnexOutboxRepository(knex({ client: 'pg', connection }))
 */
export class KnexOutboxRepository extends PostgresStore<Knex.Transaction> {
  constructor(knex: Knex, options?: PostgresOptions) {
    super(knexAdapter(knex), options);
  }
}

/** Stores an inbox in PostgreSQL, through a Knex instance and its pool. Handlers get a `Knex.Transaction`. */
export class KnexInboxRepository extends PostgresStore<Knex.Transaction> {
  constructor(knex: Knex, options?: PostgresOptions) {
    super(knexAdapter(knex), options);
  }
}
