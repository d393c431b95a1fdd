import type { PgClient, PgMessage } from './pg-shapes.js';

const SHUTDOWN = /^57P0[1-3]$/;
/**
 * The SQLSTATE for a write in a read-only transaction. Either the primary has become a standby, or the transaction has
 * made itself read-only.
 */
export const READ_ONLY = '25006';

/**
 * Records the commits and errors on a connection while the app's code is using it. The store cannot learn of them from
 * that code, which may swallow or wrap any result.
 */
export class ConnectionMonitor {
  /**
   * How many COMMITs took effect. A COMMIT of a failed transaction raises no error: only its command tag says ROLLBACK.
   */
  commits = 0;
  sawOutage = false;
  sawReadOnly = false;

  constructor(private readonly client: PgClient) {
    // A pool listens for errors only on its idle clients, and an error event without a listener ends the process.
    client.on('error', this.onLoss);
    client.connection.on('commandComplete', this.onComplete);
    client.connection.on('errorMessage', this.onError);
  }

  stop(): void {
    this.client.off('error', this.onLoss);
    this.client.connection.off('commandComplete', this.onComplete);
    this.client.connection.off('errorMessage', this.onError);
  }

  private readonly onLoss = (): void => {
    this.sawOutage = true;
  };

  private readonly onComplete = ({ text }: PgMessage): void => {
    if (text === 'COMMIT') this.commits++;
  };

  private readonly onError = ({ code = '' }: PgMessage): void => {
    if (SHUTDOWN.test(code)) this.sawOutage = true;
    if (code === READ_ONLY) this.sawReadOnly = true;
  };
}

/**
 * Calls listeners when the transaction on a connection ends, by commit or rollback. They run before the code that ended
 * the transaction gets its result.
 */
export class TransactionEndListeners {
  private readonly listeners = new WeakMap<PgClient, Set<() => void>>();

  /** Adds a listener for the end of the current transaction. A listener that is added twice is called once. */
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
