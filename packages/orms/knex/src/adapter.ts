import type { Knex } from 'knex';
import { ConfigurationError } from '../../../core/src/index.js';
import { readOptions, refuse, show } from '../../../kit/src/internal.js';
import {
  foreignTransaction,
  holdTransaction,
  type HeldConnection,
  type PgAdapter,
  type PgClient,
  type PgPool,
} from '../../../stores/postgres/src/internal.js';
import { poolOf, releaseToKnex, type KnexClient } from './knex-pool.js';

const isKnex = (value: unknown): value is Knex =>
  typeof value === 'function' && 'client' in value && 'transaction' in value;

const isTransaction = (value: unknown): value is Knex.Transaction => isKnex(value) && value.isTransaction === true;

function readKnex(value: unknown, path: string): Knex {
  if (isKnex(value) && !value.isTransaction) return value;
  return refuse(path, value, 'a knex (not one of its transactions), as in new KnexOutboxRepository(knex)');
}

/**
 * Connects the PostgreSQL store to Knex. The store's statements go directly to the underlying `pg` client, because
 * Knex's events and errors would show the payloads.
 */
export function knexAdapter(given: Knex): PgAdapter<Knex.Transaction> {
  const knex = readOptions(readKnex, given, "the repository's first argument");
  const root = knex.client as KnexClient;
  if (root.dialect !== 'postgresql' || root.driverName !== 'pg') {
    throw new ConfigurationError(
      `The Knex repositories support client: 'pg', but this knex has the dialect ${show(root.dialect)} and the ` +
        `driver ${show(root.driverName)}.`,
    );
  }
  const pool = poolOf(root);
  return {
    scope: knex,
    advice: 'the transaction that knex.transaction() gives you',
    pool: (): PgPool => pool,
    async checkOut(): Promise<HeldConnection<Knex.Transaction>> {
      const connection = await root.acquireConnection();
      return holdTransaction<Knex.Transaction>(
        connection,
        (work) => knex.transaction(work, { connection }),
        () => {
          releaseToKnex(root, connection);
        },
      );
    },
    async clientOf(transaction): Promise<PgClient | undefined> {
      if (!isTransaction(transaction)) return undefined;
      // A transaction's client always answers with the transaction's connection.
      const client = await (transaction.client as KnexClient).acquireConnection();
      if (transaction.isCompleted()) return undefined;
      if (!pool._clients?.includes(client)) throw foreignTransaction('Knex');
      return client;
    },
  };
}
