import { ignore, implementing, isRecord, readOptions, sharedBy } from '../../../kit/src/internal.js';
import {
  foreignTransaction,
  readPool,
  unknownInternals,
  type OrmAdapter,
  type PgClient,
  type Transact,
} from '../../../stores/postgres/src/internal.js';

/** Drizzle's internal session. A database has one, and so does each transaction. Nested transactions share theirs. */
interface Session {
  readonly client?: PgClient;
  transaction(work: (transaction: unknown) => Promise<unknown>, ...rest: unknown[]): Promise<unknown>;
}

interface Database<Transaction> {
  readonly $client?: unknown;
  readonly transaction: Transact<Transaction>;
}

const sessionOf = (value: unknown): Session | undefined =>
  isRecord(value) && isRecord(value._) && isRecord(value._.session)
    ? (value._.session as unknown as Session)
    : undefined;

/**
 * Patches the database's session to record whether each transaction's callback is still running. Drizzle does not
 * record that. Without it, a write to a transaction that has ended would join whichever transaction has the connection
 * by then, and commit with it.
 */
function trackOpenSessions(root: Session): WeakMap<Session, boolean> {
  const isOpen = new WeakMap<Session, boolean>();
  const transact = root.transaction.bind(root);
  root.transaction = (work, ...rest): Promise<unknown> =>
    transact(
      async (transaction) => {
        const session = sessionOf(transaction);
        if (session) isOpen.set(session, true);
        try {
          return await work(transaction);
        } finally {
          if (session) isOpen.set(session, false);
        }
      },
      ...rest,
    );
  return isOpen;
}

/**
 * Connects the PostgreSQL store to Drizzle. The store's statements go directly to the underlying `pg` client, because
 * Drizzle's logger and errors would show the payloads.
 */
export function drizzleAdapter<Transaction>(given: unknown): OrmAdapter<Transaction> {
  const example = 'new DrizzleOutboxRepository(drizzle(pool))';
  const read = implementing<Database<Transaction>>(`a Drizzle database, as in ${example}`, 'transaction');
  const db = readOptions(read, given, "the repository's first argument");
  const pool = readPool(db.$client, "the Drizzle database's $client", `${example} with drizzle-orm/node-postgres`);
  const root = sessionOf(db);
  if (typeof root?.transaction !== 'function') throw unknownInternals('Drizzle');
  const isOpen = sharedBy(root, 'drizzle-transactions', () => trackOpenSessions(root));
  return {
    name: 'Drizzle',
    scope: db,
    pool,
    setup: 'drizzle(pool) from drizzle-orm/node-postgres',
    advice: 'the transaction that db.transaction(async (tx) => …) gives you',
    transact: (work) => db.transaction(work),
    onBegin: ignore,
    findsClient(transaction, client): boolean {
      const session = sessionOf(transaction);
      return session?.client === client && isOpen.get(session) === true;
    },
    clientOf: (value): PgClient | undefined => {
      if (!isRecord(value) || typeof value.rollback !== 'function' || typeof value.select !== 'function')
        return undefined;
      const session = sessionOf(value);
      if (!session || !isOpen.has(session)) throw foreignTransaction('Drizzle');
      return isOpen.get(session) ? session.client : undefined;
    },
  };
}
