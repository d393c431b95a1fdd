import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import type { DataSource } from 'typeorm';

/** Where `typeorm-transactional` keeps its transactions, over either of its storage drivers. */
export interface TransactionalContext {
  readonly context: unknown;
  get(key: string): unknown;
  set(key: string, value: unknown): void;
  run<Result>(work: () => Result): Result;
}

/** One loaded copy of the library: the exports of its module `common`. */
export interface Registry {
  getDataSourceByName(name: string): unknown;
  getTransactionalContext(): TransactionalContext;
  getEntityManagerByDataSourceName(context: TransactionalContext, name: string): unknown;
  getHookInContext(context: TransactionalContext): unknown;
}

/** The exports of the library's loaded modules that know this data source. Importing could find another copy, or none. */
export function modulesThatKnow(dataSource: DataSource, name: string): Partial<Registry>[] {
  const { cache } = createRequire(process.execPath);
  return Object.keys(cache)
    .filter((path) => path.includes('typeorm-transactional'))
    .map((path) => (cache[path]?.exports ?? {}) as Partial<Registry>)
    .filter((exports) => exports.getDataSourceByName?.(name) === dataSource);
}

/**
 * Runs `work` in a context of its own with these values, which may be written again while it runs. The transactions of
 * other data sources stay current.
 */
export function runWith<Result>(
  context: TransactionalContext,
  values: Readonly<Record<string, unknown>>,
  work: () => Result,
): Result {
  const enter = (inherited: Iterable<[string, unknown]>): Result =>
    context.run(() => {
      for (const [key, value] of [...inherited, ...Object.entries(values)]) context.set(key, value);
      return work();
    });
  const storage = context.context;
  if (!(storage instanceof AsyncLocalStorage)) return enter([]);
  // This driver's nested runs all change one store, so a new store is needed. The outermost run only makes it.
  const outer = (storage.getStore() as { storage?: Map<string, unknown> } | undefined)?.storage;
  return storage.run(undefined, () => context.run(() => enter(outer ?? [])));
}
