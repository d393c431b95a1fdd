import { isRecord, readOptions, refuse } from '../../../kit/src/internal.js';
import { ConnectionLocator, readPool, type OrmAdapter } from '../../../stores/postgres/src/internal.js';

interface RawClient {
  $queryRaw(sql: TemplateStringsArray, ...values: unknown[]): Promise<unknown>;
  $transaction(work: (transaction: never) => Promise<void>, limits: typeof NO_LIMITS): Promise<unknown>;
}

const EXAMPLE = 'new PrismaOutboxRepository(prisma, pool)';
const TRANSACTION_CLOSED = 'P2028';
/** Turns Prisma's limits off, since the box has its own timeouts. By default Prisma would end a handler after 5 s. */
const NO_LIMITS = { maxWait: 2 ** 31 - 1, timeout: 2 ** 31 - 1 };

const isClient = (value: unknown): value is RawClient => isRecord(value) && typeof value.$queryRaw === 'function';

/** Tells the client from a transaction: Prisma removes `$connect` from what it passes to a transaction's callback. */
const isRoot = (client: object): boolean => typeof (client as { $connect?: unknown }).$connect === 'function';

const isTransaction = (value: unknown): boolean => isClient(value) && !isRoot(value);

function readClient(value: unknown, path: string): RawClient {
  return isClient(value) && isRoot(value) ? value : refuse(path, value, `a PrismaClient, as in ${EXAMPLE}`);
}

/**
 * Selects `token` in the transaction, so that the store can see which connection it runs on. Resolves to false if the
 * transaction has ended.
 */
async function selectToken(transaction: unknown, token: string): Promise<boolean> {
  try {
    // This is valid in every SQL dialect, so a transaction of another database gets our error and not a syntax error.
    await (transaction as RawClient).$queryRaw`select ${token}`;
    return true;
  } catch (error) {
    if (isRecord(error) && error.code === TRANSACTION_CLOSED) return false;
    throw error;
  }
}

/**
 * Connects the PostgreSQL store to Prisma. The store's statements go directly to the underlying `pg` client, because
 * Prisma's query log and errors would show the payloads.
 */
export function prismaAdapter<Transaction>(given: unknown, givenPool: unknown): OrmAdapter<Transaction> {
  const prisma = readOptions(readClient, given, "the repository's first argument");
  const pool = readPool(givenPool, "the repository's second argument", EXAMPLE);
  const locator = new ConnectionLocator<Transaction>(pool, 'Prisma', selectToken);
  return {
    name: 'Prisma',
    scope: prisma,
    pool,
    setup: 'new PrismaClient({ adapter: new PrismaPg(pool) }), and keep one copy of pg installed',
    advice: 'the client that prisma.$transaction(async (tx) => …) gives you',
    transact: (work) => prisma.$transaction(work, NO_LIMITS),
    onBegin: locator.onBegin,
    findsClient: (transaction, client) => isTransaction(transaction) && locator.findsClient(transaction, client),
    clientOf: (value) => (isTransaction(value) ? locator.clientOf(value as Transaction) : undefined),
  };
}
