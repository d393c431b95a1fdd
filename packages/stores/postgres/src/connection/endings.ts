import type { PgClient, PgMessage } from './pg-shapes.js';

/** Tells when the transaction on a connection ends, either way, before whoever ended it learns so. */
export class Endings {
  private readonly listeners = new WeakMap<PgClient, Set<() => void>>();

  /** One listener is called once, however often given. */
  once(client: PgClient, listener: () => void): void {
    (this.listeners.get(client) ?? this.watch(client)).add(listener);
  }

  private watch(client: PgClient): Set<() => void> {
    const listeners = new Set<() => void>();
    const onReady = ({ status }: PgMessage): void => {
      if (status !== 'I') return;
      client.connection.off('readyForQuery', onReady);
      this.listeners.delete(client);
      for (const listener of listeners) listener();
    };
    client.connection.on('readyForQuery', onReady);
    this.listeners.set(client, listeners);
    return listeners;
  }
}
