import { ignore } from '../support/ignore.js';

/**
 * Keeps the writes of a transaction in the order of their calls. Without it, a later write could overtake one that
 * waits for a schema or a reservation store, or that is sent in several parts.
 */
export class WriteOrder {
  private readonly lastDelayedWrite = new WeakMap<object, Promise<unknown>>();

  /**
   * Calls `write` once `ready` has resolved and the transaction's earlier delayed writes have ended. A write that has
   * nothing to wait for, and is not sent in parts, starts synchronously.
   */
  run<Ready, Result>(
    transaction: unknown,
    ready: Promise<Ready> | undefined,
    inParts: boolean,
    write: (ready: Ready | undefined) => Promise<Result>,
  ): Promise<Result> {
    const owner = Object(transaction) === transaction ? (transaction as object) : undefined;
    const earlier = owner && this.lastDelayedWrite.get(owner);
    if (!earlier && !ready && !inParts) return write(undefined);

    ready?.catch(ignore);
    const written = Promise.resolve(earlier).then(async () => write(await ready));
    if (owner) {
      const ended: Promise<unknown> = written.catch(ignore).then(() => {
        if (this.lastDelayedWrite.get(owner) === ended) this.lastDelayedWrite.delete(owner);
      });
      this.lastDelayedWrite.set(owner, ended);
    }
    return written;
  }
}
