import { sql, type Kysely, type Transaction } from 'kysely';
import { ConfigurationError } from '../../../core/src/index.js';
import { errorLine, implementing, isRecord, readOptions, refuse } from '../../../kit/src/internal.js';
import { ConnectionLocator, readPool, type OrmAdapter } from '../../../stores/postgres/src/internal.js';

const EXAMPLE = 'new KyselyOutboxRepository(db, pool)';
/**
 * Matches Kysely's errors for a transaction that has ended, which have no code. If Kysely changes the wording, its own
 * error reaches the caller.
 */
const ENDED = /transaction is already/i;

function readKysely<Database>(value: unknown, path: string): Kysely<Database> {
  const db = implementing<Kysely<Database>>(`a Kysely, as in ${EXAMPLE}`, 'withoutPlugins', 'transaction')(value, path);
  return db.isTransaction ? refuse(path, value, 'the Kysely itself, not one of its transactions') : db;
}

/**
 * Selects `token` in the transaction, so that the store can see which connection it runs on. Resolves to false if the
 * transaction has ended.
 */
async function selectToken<Database>(transaction: Transaction<Database>, token: string): Promise<boolean> {
  try {
    // This is valid in every SQL dialect, so a transaction of another database gets our error and not a syntax error.
    await sql`select ${token}`.execute(transaction.withoutPlugins());
    return true;
  } catch (error) {
    if (ENDED.test(errorLine(error))) return false;
    throw error;
  }
}

/**
 * Connects the PostgreSQL store to Kysely. The store's statements go directly to the underlying `pg` client, because
 * Kysely's log would show the payloads.
 */
export function kyselyAdapter<Database>(
  given: Kysely<Database>,
  givenPool: unknown,
): OrmAdapter<Transaction<Database>> {
  const db = readOptions(readKysely<Database>, given, "the repository's first argument");
  if (sql`${0}`.compile(db.withoutPlugins()).sql !== '$1') {
    throw new ConfigurationError(
      'The Kysely repositories support PostgresDialect, but this Kysely has another dialect.',
    );
  }
  const pool = readPool(givenPool, "the repository's second argument", EXAMPLE);
  const locator = new ConnectionLocator<Transaction<Database>>(pool, 'Kysely', selectToken);
  return {
    name: 'Kysely',
    scope: db,
    pool,
    setup: 'new Kysely({ dialect: new PostgresDialect({ pool }) })',
    advice: 'the transaction that db.transaction().execute() or db.startTransaction().execute() gives you',
    transact: (work) => db.transaction().execute(work),
    onBegin: locator.onBegin,
    findsClient: locator.findsClient,
    clientOf: (value) =>
      isRecord(value) && value.isTransaction === true && typeof value.withoutPlugins === 'function'
        ? locator.clientOf(value as unknown as Transaction<Database>)
        : undefined,
  };
}
