import type { Pool } from 'pg';
import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { OrmStore } from '../../../stores/postgres/src/internal.js';
import { prismaAdapter } from './adapter.js';

/** A generated `PrismaClient`, a subclass of it, or what `$extends` returns. */
interface AnyPrismaClient {
  $connect(): Promise<void>;
  $transaction(...args: never[]): unknown;
}

/**
 * What `$transaction` gives its callback, with the client's models and extensions.
 *
 * @example HandlerContext<PrismaTransaction<PrismaService>>
 */
export type PrismaTransaction<Client> = Client extends {
  $transaction(work: (transaction: infer Transaction) => never, ...rest: never[]): unknown;
}
  ? Transaction
  : never;

/**
 * Keeps an outbox in the PostgreSQL database of a Prisma client. Its transaction is the client that an interactive
 * `$transaction` gives you. `pool` is the one that you gave to `PrismaPg`.
 *
 * @example new PrismaOutboxRepository(new PrismaClient({ adapter: new PrismaPg(pool) }), pool)
 */
export class PrismaOutboxRepository<Client extends AnyPrismaClient> extends OrmStore<PrismaTransaction<Client>> {
  constructor(prisma: Client, pool: Pool, options?: PostgresOptions) {
    super(prismaAdapter(prisma, pool), options);
  }
}

/** Keeps an inbox in the PostgreSQL database of a Prisma client. Its handlers get a `PrismaTransaction`. */
export class PrismaInboxRepository<Client extends AnyPrismaClient> extends OrmStore<PrismaTransaction<Client>> {
  constructor(prisma: Client, pool: Pool, options?: PostgresOptions) {
    super(prismaAdapter(prisma, pool), options);
  }
}
