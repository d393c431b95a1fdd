import { ConfigurationError, type Logger } from '../../../../core/src/index.js';
import { sharedBy } from '../../../../kit/src/internal.js';
import { onSetupConnection } from '../connection/connect.js';
import { awaitAnswer } from '../connection/failures.js';
import type { PgClient, PgPool } from '../connection/pg-shapes.js';
import type { HeldConnection } from '../connection/pg-transaction.js';
import type { PgAdapter } from '../connection/transactions.js';
import { readPostgresOptions, type PostgresOptions } from '../options.js';
import { PostgresStore } from '../postgres-store.js';
import { holdTransaction, type Transact } from './hold-transaction.js';
import { PoolConnectOverride } from './pool-connect-override.js';

/** The adapter for an ORM or query builder that runs callback transactions on a `pg` pool. */
export interface OrmAdapter<Transaction> extends Pick<PgAdapter<Transaction>, 'scope' | 'advice' | 'clientOf'> {
  readonly name: string;
  readonly pool: PgPool;
  /** How to create the library on this pool, for an error message. It completes the sentence "Create it with …". */
  readonly setup: string;
  readonly transact: Transact<Transaction>;
  /**
   * Called when one of the store's own transactions begins, with its connection, so that `clientOf` need not search.
   */
  readonly onBegin: (transaction: Transaction, client: PgClient) => void;
  /** Whether `clientOf` would find this connection if the transaction were a caller's. It is tested at boot. */
  readonly findsClient: (transaction: Transaction, client: PgClient) => boolean | Promise<boolean>;
}

export function foreignTransaction(library: string): ConfigurationError {
  return new ConfigurationError(
    `The transaction belongs to another ${library} instance than the repository's, so the message could be stored ` +
      'where nothing reads it. Give that instance a box of its own.',
  );
}

export function unknownInternals(library: string): ConfigurationError {
  return new ConfigurationError(
    `Event Forge cannot find the pg connection under a transaction of this ${library}. Check that it runs on the pg ` +
      'driver, and install the versions of both that event-forge lists as its peers.',
  );
}

function transactOn<Transaction>(orm: OrmAdapter<Transaction>, client: PgClient): Transact<Transaction> {
  const mismatch = `${orm.name} does not take its connections from the repository's pg Pool. Create it with ${orm.setup}.`;
  return sharedBy(orm.pool, 'pool-connect-override', () => new PoolConnectOverride(orm.pool)).runOn(
    client,
    orm.transact,
    mismatch,
  );
}

function toPgAdapter<Transaction>(orm: OrmAdapter<Transaction>): PgAdapter<Transaction> {
  const { scope, advice, clientOf, pool } = orm;
  return {
    scope,
    advice,
    clientOf,
    pool: (): PgPool => pool,
    async checkOut(): Promise<HeldConnection<Transaction>> {
      const client = await pool.connect();
      const transact: Transact<Transaction> = (work) =>
        transactOn(
          orm,
          client,
        )((transaction) => {
          orm.onBegin(transaction, client);
          return work(transaction);
        });
      return holdTransaction(client, transact, client.release.bind(client));
    },
  };
}

/** Runs an empty transaction to check that the adapter works. */
function verify<Transaction>(orm: OrmAdapter<Transaction>, timeoutMs: number): Promise<void> {
  return onSetupConnection(orm.pool, timeoutMs, async (client) => {
    const trial = transactOn(
      orm,
      client,
    )(async (transaction) => {
      if (!(await orm.findsClient(transaction, client))) throw unknownInternals(orm.name);
    });
    await awaitAnswer(timeoutMs, trial);
  });
}

/**
 * The PostgreSQL store for an `OrmAdapter`. Before it opens, it checks that the library uses the given pool and that the
 * adapter can find a transaction's connection.
 */
export class OrmStore<Transaction> extends PostgresStore<Transaction> {
  private verified = false;
  private readonly verifyTimeoutMs: number;

  /** @internal */
  constructor(
    private readonly orm: OrmAdapter<Transaction>,
    options?: PostgresOptions,
  ) {
    super(toPgAdapter(orm), options);
    this.verifyTimeoutMs = readPostgresOptions(options).queryTimeoutMs;
  }

  override async open(logger: Logger): Promise<void> {
    // First, so that nothing is migrated through the wrong pool.
    if (!this.verified) await verify(this.orm, this.verifyTimeoutMs);
    this.verified = true;
    await super.open(logger);
  }
}
