import type { DataSource } from 'typeorm';
import { sharedBy } from '../../../kit/src/internal.js';

/** A store that is reset when TypeORM drops the app's tables. */
export interface DropListener {
  /** Resolves once the store's schema is known to be in place on the current pool. */
  ready(): Promise<void> | undefined;
  /** Called after a drop. `drop` identifies it: every store gets the same object for the same drop. */
  afterDrop(drop: object): Promise<void>;
}

/**
 * Notifies a data source's open stores when TypeORM drops the schema, through `dropSchema: true`, `synchronize(true)`
 * or `dropDatabase()`. TypeORM has no event for that, but all three call `dropDatabase`, so that method is wrapped.
 */
class SchemaDrops {
  /** One entry for each `open` that has not been closed. */
  private readonly stores: DropListener[] = [];
  private latest: object | undefined;

  constructor(dataSource: DataSource) {
    // With `dropSchema`, the drop has usually happened before any repository is created, so it is assumed.
    if (dataSource.options.dropSchema) this.latest = {};
    const { dropDatabase } = dataSource as { dropDatabase: (this: DataSource) => Promise<void> };
    dataSource.dropDatabase = async (): Promise<void> => {
      // Let migrations finish first. One that ran during the drop could leave only some of the tables.
      await Promise.allSettled(this.stores.map(async (store) => store.ready()));
      await dropDatabase.call(dataSource);
      const drop = (this.latest = {});
      await Promise.all(this.stores.map((store) => store.afterDrop(drop)));
    };
  }

  /** Notifies the store of the latest drop, if there was one, and of every later drop until it is removed. */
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
