import type { ClientBase, Pool } from 'pg';
import { isRecord } from '../../../kit/src/internal.js';
import type { PgClient, PgPool } from './connection/pg-shapes.js';
import type { HeldConnection } from './connection/pg-transaction.js';
import { readPool } from './connection/read-pool.js';
import type { PgSeam } from './connection/transactions.js';
import type { PostgresOptions } from './options.js';
import { PostgresStore } from './postgres-store.js';

function pgSeam(given: Pool): PgSeam<ClientBase> {
  const pool = readPool(given, "the repository's first argument", 'new PostgresOutboxRepository(pool)');
  return {
    scope: pool,
    advice: 'the pg client on which you ran BEGIN (not the pool)',
    pool: (): PgPool => pool,
    async checkOut(): Promise<HeldConnection<ClientBase>> {
      const client = await pool.connect();
      return {
        client,
        transaction: client as unknown as ClientBase,
        begin: (settings) => client.query(`begin; ${settings}`),
        // In one round trip, so that no client can freeze between a handler's mark and its commit.
        commit: (last) => client.query(`${last}; commit`),
        rollback: () => client.query('rollback'),
        release: (): void => {
          client.release();
        },
      };
    },
    clientOf: (transaction): PgClient | undefined =>
      isRecord(transaction) && typeof transaction.getTransactionStatus === 'function'
        ? (transaction as unknown as PgClient)
        : undefined,
  };
}

/**
 * Keeps an outbox in PostgreSQL. Its transaction is a `pg` client after `BEGIN`.
 *
 * @example new PostgresOutboxRepository(new pg.Pool({ connectionString }))
 */
export class PostgresOutboxRepository extends PostgresStore<ClientBase> {
  constructor(pool: Pool, options?: PostgresOptions) {
    super(pgSeam(pool), options);
  }
}

/** Keeps an inbox in PostgreSQL. Its handlers get a `pg` client in an open transaction. */
export class PostgresInboxRepository extends PostgresStore<ClientBase> {
  constructor(pool: Pool, options?: PostgresOptions) {
    super(pgSeam(pool), options);
  }
}
