import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import type { DataSource } from 'typeorm';
import { AsyncVariable, sharedBy } from '../../../kit/src/internal.js';

/** The context in which `typeorm-transactional` keeps the current transactions, with either of its storage drivers. */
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

/**
 * Finds the loaded modules of `typeorm-transactional` in which this data source is registered, and returns their
 * exports. It searches Node's module cache, because an import could find another copy of the library, or none.
 */
export function loadedModulesFor(dataSource: DataSource, name: string): Partial<Registry>[] {
  const { cache } = createRequire(process.execPath);
  return Object.keys(cache)
    .filter((path) => path.includes('typeorm-transactional'))
    .map((path) => (cache[path]?.exports ?? {}) as Partial<Registry>)
    .filter((exports) => exports.getDataSourceByName?.(name) === dataSource);
}

/**
 * Runs `work` in a new context with these values, which may be overwritten while it runs. The current transactions of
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
 * Patches the context so that each nested run gets its own copy of the stored values, wherever the returned variable is
 * set. The library's `AsyncLocalStorage` driver shares one set of values between nested runs. Without the patch, while
 * one call suspended or replaced a handler's transaction, a concurrent call would write outside that transaction too.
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
    // Two runs are needed: the driver's outermost run only creates the storage, which accepts values from the second
    // on.
    return storage.run(undefined, () => run(() => run(inCopy)));
  };
  return isSeparate;
}
