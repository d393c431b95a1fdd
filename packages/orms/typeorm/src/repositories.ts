import 'reflect-metadata';
import { DataSource, type EntityManager } from 'typeorm';
import { implementing, readOptions } from '../../../kit/src/internal.js';
import type { Logger, MessageStore } from '../../../core/src/index.js';
import { MySqlStore } from '../../../stores/mysql/src/internal.js';
import type { MySqlOptions } from '../../../stores/mysql/src/index.js';
import type { PostgresOptions } from '../../../stores/postgres/src/index.js';
import { PostgresStore } from '../../../stores/postgres/src/internal.js';
import { schemaDropsOf, type DropListener } from './schema-drops.js';
import { ForwardingStore } from './forwarding-store.js';
import { mySqlAdapter } from './mysql-adapter.js';
import { postgresAdapter } from './postgres-adapter.js';
import { isMySql, requireSupported } from './query-runners.js';
import { transactionalHostOf } from './transactional-host.js';

const readDataSource = implementing<DataSource>(
  'a TypeORM DataSource, as in new TypeOrmOutboxRepository(dataSource)',
  'createQueryRunner',
);

type SqlStore = Required<MessageStore<EntityManager>> & DropListener;

/** Each store refuses the options that only the other knows. */
function storeFor(given: DataSource, options: object | undefined): SqlStore {
  const dataSource = readOptions(readDataSource, given, "the repository's first argument");
  requireSupported(dataSource.options);
  return isMySql(dataSource.options)
    ? new MySqlStore(mySqlAdapter(dataSource), options)
    : new PostgresStore(postgresAdapter(dataSource), options);
}

class TypeOrmStore extends ForwardingStore<EntityManager> {
  readonly #store: SqlStore;

  /** The options are those of the data source's type. */
  constructor(dataSource: DataSource, options?: PostgresOptions | MySqlOptions) {
    const store = storeFor(dataSource, options);
    super(store);
    this.#store = store;
    // From now on, not from the first open: a write may come first, in the host's transaction.
    transactionalHostOf(dataSource);
    schemaDropsOf(dataSource);
  }

  /** @internal */
  override async open(logger: Logger): Promise<void> {
    const dataSource = this.transactionScope as DataSource;
    transactionalHostOf(dataSource).reportTo(logger);
    await super.open(logger);
    try {
      await schemaDropsOf(dataSource).add(this.#store);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** @internal */
  override close(): Promise<void> {
    schemaDropsOf(this.transactionScope as DataSource).remove(this.#store);
    return super.close();
  }
}

/**
 * Keeps an outbox in a TypeORM data source of type `postgres`, `mysql` or `mariadb`. Its transaction is an
 * `EntityManager` or a `QueryRunner`. Given to the Nest module as a class, it gets the app's default `DataSource`.
 * Give it to a box; its methods are not for apps.
 *
 * @example new TypeOrmOutboxRepository(dataSource, { migrations: 'verify' })
 */
export class TypeOrmOutboxRepository extends TypeOrmStore {}

/**
 * Keeps an inbox in a TypeORM data source. Its handlers get an `EntityManager` in an open transaction.
 * Give it to a box; its methods are not for apps.
 */
export class TypeOrmInboxRepository extends TypeOrmStore {}

// What @Injectable() would record, without making this entry point depend on Nest.
for (const repository of [TypeOrmOutboxRepository, TypeOrmInboxRepository]) {
  Reflect.defineMetadata('design:paramtypes', [DataSource], repository);
}
