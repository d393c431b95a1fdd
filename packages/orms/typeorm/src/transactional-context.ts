import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import type { DataSource } from 'typeorm';
import { AsyncVariable, sharedBy } from '../../../kit/src/internal.js';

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
export function loadedModulesFor(dataSource: DataSource, name: string): Partial<Registry>[] {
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
  const enter = (): Result =>
    context.run(() => {
      for (const [key, value] of Object.entries(values)) context.set(key, value);
      return work();
    });
  const storage = context.context;
  if (!(storage instanceof AsyncLocalStorage)) return enter();
  return sharedBy(context, 'separate-runs', () => separateRuns(context, storage)).run(true, enter);
}

/**
 * The nested runs of the `AsyncLocalStorage` driver all change one store. So while one call suspends or replaces a
 * handler's transaction, the writes of a call beside it would leave that transaction too. Wherever the returned
 * variable is set, each run gets a copy of the store instead.
 */
function separateRuns(context: TransactionalContext, storage: AsyncLocalStorage<unknown>): AsyncVariable<true> {
  const isSeparate = new AsyncVariable<true>();
  const run = context.run.bind(context);
  context.run = <Result>(work: () => Result): Result => {
    if (!isSeparate.getStore()) return run(work);
    const outer = (storage.getStore() as { storage?: Map<string, unknown> } | undefined)?.storage ?? [];
    const inCopy = (): Result => {
      for (const [key, value] of outer) context.set(key, value);
      return work();
    };
    // The driver's outermost run only makes the store, which takes values from the next run on.
    return storage.run(undefined, () => run(() => run(inCopy)));
  };
  return isSeparate;
}
