import type { Knex } from 'knex';
import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { PostgresStore } from '../../../stores/postgres/src/internal.js';
import { knexAdapter } from './adapter.js';

/**
 * Keeps an outbox in the PostgreSQL database of a knex, on that knex's own pool. Its transaction is a
 * `Knex.Transaction`.
 *
 * @example new KnexOutboxRepository(knex({ client: 'pg', connection }))
 */
export class KnexOutboxRepository extends PostgresStore<Knex.Transaction> {
  constructor(knex: Knex, options?: PostgresOptions) {
    super(knexAdapter(knex), options);
  }
}

/** Keeps an inbox in the PostgreSQL database of a knex. Its handlers get a `Knex.Transaction`. */
export class KnexInboxRepository extends PostgresStore<Knex.Transaction> {
  constructor(knex: Knex, options?: PostgresOptions) {
    super(knexAdapter(knex), options);
  }
}
