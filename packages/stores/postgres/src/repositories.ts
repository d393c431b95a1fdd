import type { ClientBase, Pool } from 'pg';
import { isRecord } from '../../../kit/src/internal.js';
import type { PgClient, PgPool } from './connection/pg-shapes.js';
import type { HeldConnection } from './connection/pg-transaction.js';
import type { PgAdapter } from './connection/transactions.js';
import { readPool, type PostgresOptions } from './options.js';
import { PostgresStore } from './postgres-store.js';

function pgAdapter(given: Pool): PgAdapter<ClientBase> {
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
        // One round trip, so that the process cannot freeze between marking a message as handled and the commit.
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
 * Stores an outbox in PostgreSQL. The transaction that you pass to a write is a `pg` client on which you have run
 * `BEGIN`.
 *
 * @example new PostgresOutboxRepository(new pg.Pool({ connectionString }))
 */
export class PostgresOutboxRepository extends PostgresStore<ClientBase> {
  constructor(pool: Pool, options?: PostgresOptions) {
    super(pgAdapter(pool), options);
  }
}

/** Stores an inbox in PostgreSQL. Each handler is given a `pg` client that is inside an open transaction. */
export class PostgresInboxRepository extends PostgresStore<ClientBase> {
  constructor(pool: Pool, options?: PostgresOptions) {
    super(pgAdapter(pool), options);
  }
}
