const nothing = (): undefined => undefined;

/**
 * Keeps the writes of a transaction in call order, although one may first wait for a schema or a reservation store,
 * or be sent in several parts.
 */
export class WriteOrder {
  private readonly lastOf = new WeakMap<object, Promise<unknown>>();

  /** Calls `write` once `ready` has resolved and the transaction's earlier writes that were slow in these ways have ended. */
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
