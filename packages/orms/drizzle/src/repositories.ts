import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { OrmStore } from '../../../stores/postgres/src/internal.js';
import { drizzleAdapter } from './adapter.js';

/** What `drizzle()` or `withReplicas()` returns. */
interface AnyDrizzleDatabase {
  transaction(...args: never[]): Promise<unknown>;
}

/**
 * What `db.transaction` gives its callback, with the database's schema.
 *
 * @example HandlerContext<DrizzleTransaction<typeof db>>
 */
export type DrizzleTransaction<Database> = Database extends {
  transaction(work: (transaction: infer Transaction) => never): unknown;
}
  ? Transaction
  : never;

/**
 * Keeps an outbox in a Drizzle database that runs on a node-postgres pool. Its transaction is what `db.transaction`
 * gives you.
 *
 * @example new DrizzleOutboxRepository(drizzle(pool, { schema }))
 */
export class DrizzleOutboxRepository<Database extends AnyDrizzleDatabase> extends OrmStore<
  DrizzleTransaction<Database>
> {
  constructor(db: Database, options?: PostgresOptions) {
    super(drizzleAdapter(db), options);
  }
}

/** Keeps an inbox in a Drizzle database that runs on a node-postgres pool. Its handlers get a `DrizzleTransaction`. */
export class DrizzleInboxRepository<Database extends AnyDrizzleDatabase> extends OrmStore<
  DrizzleTransaction<Database>
> {
  constructor(db: Database, options?: PostgresOptions) {
    super(drizzleAdapter(db), options);
  }
}
