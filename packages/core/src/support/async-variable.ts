import { AsyncLocalStorage } from 'node:async_hooks';
import { sharedBy } from './shared-by.js';

type Values = ReadonlyMap<object, unknown>;

/**
 * Works like an `AsyncLocalStorage`, but all instances share one real storage. Before Node 24, each real storage that
 * has been used permanently slows every promise in the process, which adds up in an app with a box for each tenant.
 */
export class AsyncVariable<Value> {
  private readonly storage = sharedBy(AsyncLocalStorage, 'async-variables', () => new AsyncLocalStorage<Values>());

  getStore(): Value | undefined {
    return this.storage.getStore()?.get(this) as Value | undefined;
  }

  run<Result>(value: Value, work: () => Result): Result {
    return this.storage.run(new Map(this.storage.getStore()).set(this, value), work);
  }
}
