import type { DataSource } from 'typeorm';
import { sharedBy } from '../../../kit/src/internal.js';

/** A store that starts from nothing when TypeORM drops the app's tables. */
export interface DropListener {
  /** Resolves once the store's schema is known to be in place on the current pool. */
  ready(): Promise<void> | undefined;
  /** `drop` stands for one drop, and is the same for all stores that are told of it. */
  afterDrop(drop: object): Promise<void>;
}

/**
 * Tells a data source's open stores of `dropSchema: true`, `synchronize(true)` and `dropDatabase()`. TypeORM has no
 * event for those, but each is a call of `dropDatabase`, which is wrapped.
 */
class SchemaDrops {
  /** One entry for each `open` that has not been closed. */
  private readonly stores: DropListener[] = [];
  private latest: object | undefined;

  constructor(dataSource: DataSource) {
    // The first drop is usually over before a repository is made.
    if (dataSource.options.dropSchema) this.latest = {};
    const { dropDatabase } = dataSource as { dropDatabase: (this: DataSource) => Promise<void> };
    dataSource.dropDatabase = async (): Promise<void> => {
      // Otherwise a poll could migrate halfway through the drop, and be left with half of the tables.
      await Promise.allSettled(this.stores.map(async (store) => store.ready()));
      await dropDatabase.call(dataSource);
      const drop = (this.latest = {});
      await Promise.all(this.stores.map((store) => store.afterDrop(drop)));
    };
  }

  /** Tells the store of the latest drop, and of later ones until it is removed. */
  async add(store: DropListener): Promise<void> {
    this.stores.push(store);
    if (this.latest) await store.afterDrop(this.latest);
  }

  remove(store: DropListener): void {
    const index = this.stores.indexOf(store);
    if (index >= 0) this.stores.splice(index, 1);
  }
}

export function schemaDropsOf(dataSource: DataSource): Pick<SchemaDrops, 'add' | 'remove'> {
  return sharedBy(dataSource, 'typeorm-drops', () => new SchemaDrops(dataSource));
}
