import type { DataSource, EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { ConfigurationError } from '../../../../core/src/index.js';
import { readOptions, refuse } from '../../../../kit/src/internal.js';
import type { SnapshotSource } from '../../../changes/src/index.js';
import { readChangeSettings, type EmitChangesOptions } from './emit-changes.decorator.js';
import { EntityRows } from './entity-rows.js';
import { keysOf, onMySql, onSqlite, selectKeys, whereAfter, whereIn, type Query } from './row-queries.js';

/**
 * A source for `writeSnapshot` that reads an entity's rows in primary key order. The rows look the same as in its
 * `@EmitChanges` events. For an entity without that decorator, pass the decorator's options as `options`.
 *
 * @example await writeSnapshot(outbox, entitySnapshot(dataSource, Product), { destination: 'search' })
 */
export function entitySnapshot<Entity extends ObjectLiteral>(
  dataSource: DataSource,
  entity: EntityTarget<Entity>,
  options?: EmitChangesOptions<Entity>,
): SnapshotSource<ObjectLiteral, readonly string[], EntityManager> {
  const metadata = dataSource.getMetadata(entity);
  const { primaryColumns } = metadata;
  const table = options
    ? new EntityRows(metadata, readOptions(readChangeSettings, options, 'options'))
    : EntityRows.of(metadata);
  if (!table) {
    throw new ConfigurationError(`Event Forge: ${metadata.name} has no @EmitChanges. Add it, or pass its options.`);
  }

  function keysAfter(manager: EntityManager, after: readonly string[] | undefined, limit: number): Promise<string[][]> {
    const query = selectKeys(manager, metadata).limit(limit);
    if (after === undefined) return keysOf(metadata, query);
    if (!Array.isArray(after) || after.length !== primaryColumns.length) {
      refuse('options.after', after, `a cursor from a snapshot of ${metadata.name}`);
    }
    return keysOf(metadata, whereAfter(manager, query, primaryColumns, after));
  }

  // On MariaDB, TypeORM can skip locked rows only with a write lock.
  const locking = (manager: EntityManager, keys: string[][]): Query =>
    whereIn(selectKeys(manager, metadata), primaryColumns, keys).setLock(
      onMySql(manager) ? 'pessimistic_write' : 'pessimistic_read',
    );

  return {
    changes: table.changes,
    async page({ after, limit, transaction: manager }) {
      // Choose the page's keys without locks. A read that waits for a lock can return a row whose key has changed
      // meanwhile, which would move the cursor far ahead.
      const keys = await keysAfter(manager, after, limit);
      if (keys.length === 0) return { rows: [], next: undefined };
      if (onSqlite(manager)) {
        // There is one writer, so no row can be locked by another.
        const rows = await table.read(manager, primaryColumns, keys);
        return { rows: rows.flatMap(({ data }) => data ?? []), next: keys.at(-1) };
      }
      // Wait for the first row's lock only. No other row is locked yet, so this cannot deadlock with a writer. The page
      // then ends before the next row that another transaction has locked.
      await keysOf(metadata, locking(manager, keys.slice(0, 1)));
      const locked = await keysOf(metadata, locking(manager, keys).setOnLocked('skip_locked'));
      const held = new Set(locked.map((key) => JSON.stringify(key)));
      const isHeld = (key: string[]): boolean => held.has(JSON.stringify(key));
      const busy = keys.findIndex((key, index) => index > 0 && !isHeld(key));
      const covered = busy === -1 ? keys : keys.slice(0, busy);
      // Under MySQL's REPEATABLE READ, only a locking read sees the change that the page has waited for.
      const lock = onMySql(manager) ? 'pessimistic_write' : undefined;
      const rows = await table.read(manager, primaryColumns, covered.filter(isHeld), lock);
      return { rows: rows.flatMap(({ data }) => data ?? []), next: covered.at(-1) };
    },
  };
}
