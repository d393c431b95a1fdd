import { DataSource } from 'typeorm';
import * as library from 'typeorm-transactional';
import { toolsOf, typeOrmBoxes, type Library } from './ambient.fixture.js';

const { NESTED, NOT_SUPPORTED, REQUIRED, REQUIRES_NEW } = library.Propagation;
const PROPAGATIONS = { Required: REQUIRED, RequiresNew: REQUIRES_NEW, Nested: NESTED, NotSupported: NOT_SUPPORTED };

/** A process has one storage driver for good. */
export async function startTransactional(url: string, storageDriver: library.StorageDriver) {
  library.initializeTransactionalContext({ storageDriver });
  const connect = () =>
    new DataSource(
      url === ':memory:'
        ? { type: 'better-sqlite3', database: url }
        : { type: url.startsWith('mysql') ? 'mysql' : 'postgres', url },
    ).initialize();
  const [dataSource, other] = [await connect(), await connect()];
  // MySQL reserves the table's name.
  const query = (sql: string) => dataSource.query(sql.replace('rows', dataSource.driver.escape('rows')));
  await query('create table if not exists rows (name text)');
  const boxes = typeOrmBoxes(dataSource);
  await boxes.outbox.open();
  // Apps add their data source at any time.
  library.addTransactionalDataSource(dataSource);
  library.addTransactionalDataSource({ name: 'other', dataSource: other });
  const tested: Library = {
    ...boxes,
    transactional: (work, name = 'Required') => library.runInTransaction(work, { propagation: PROPAGATIONS[name] }),
    elsewhere: (work) => library.runInTransaction(work, { connectionName: 'other' }),
    query,
  };
  async function close() {
    await Promise.all([boxes.outbox.close(), boxes.inbox.close()]);
    await Promise.all([dataSource.destroy(), other.destroy()]);
  }
  return { ...tested, other, close };
}

/** A handler writes through the library while it has a transaction open on another data source. */
export async function keepsOuterTransaction(tested: Awaited<ReturnType<typeof startTransactional>>): Promise<void> {
  const { save, handle, undone, committed } = toolsOf(tested);
  const { outbox } = typeOrmBoxes(tested.other);
  await undone(handle, () => outbox.withTransaction(() => save('undone')));
  await outbox.close();
  await committed();
}
