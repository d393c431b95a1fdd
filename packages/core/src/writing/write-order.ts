const nothing = (): undefined => undefined;

/**
 * Keeps the writes of a transaction in the order of their calls. Without it, a later write could overtake one that
 * waits for a schema or a reservation store, or that is sent in several parts.
 */
export class WriteOrder {
  private readonly lastOf = new WeakMap<object, Promise<unknown>>();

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
    const earlier = owner && this.lastOf.get(owner);
    if (!earlier && !ready && !inParts) return write(undefined);

    ready?.catch(nothing);
    const written = Promise.resolve(earlier).then(async () => write(await ready));
    if (owner) {
      const ended: Promise<unknown> = written.catch(nothing).then(() => {
        if (this.lastOf.get(owner) === ended) this.lastOf.delete(owner);
      });
      this.lastOf.set(owner, ended);
    }
    return written;
  }
}
