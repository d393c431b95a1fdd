import { StoreUnavailableError } from '../../../core/src/index.js';
import { ignore } from './waits.js';

/**
 * A store's single connection outside the pool, opened when needed. It runs the statements that must get through even
 * when handlers and requests hold every pooled connection: lease renewals and health probes.
 */
export abstract class ReservedConnection<Client, Statement, Result> {
  private client: Client | undefined;
  /** Settles when the last queued statement has ended. Statements run one at a time. */
  private queue: Promise<unknown> = Promise.resolve();
  private failure: { readonly error: StoreUnavailableError } | undefined;

  get connected(): boolean {
    return this.client !== undefined;
  }

  query(statement: Statement): Promise<Result> {
    const failureAtCall = this.failure;
    const result = this.queue.then(() => {
      // If an outage happened while this statement waited, it fails with the same error and is not sent. Otherwise the
      // queue would keep growing during the outage.
      if (this.failure && this.failure !== failureAtCall) throw this.failure.error;
      return this.connectAndSend(statement);
    });
    this.queue = result.catch(ignore);
    return result;
  }

  /** Drops the connection after the queued statements have ended, so that the next one uses the current settings. */
  reconnect(): void {
    this.queue = this.queue.then(() => {
      if (this.client) this.drop(this.client);
    });
  }

  async close(): Promise<void> {
    const disconnectCurrent = async (): Promise<void> => {
      const { client } = this;
      this.client = undefined;
      if (client) await this.disconnect(client);
    };
    await Promise.all([disconnectCurrent(), this.queue]);
    await disconnectCurrent();
  }

  /** Opens the connection. It should not keep the process alive: a running statement's timer does that. */
  protected abstract connect(): Promise<Client>;
  protected abstract send(client: Client, statement: Statement): Promise<Result>;
  protected abstract disconnect(client: Client): Promise<void>;
  protected abstract destroy(client: Client): void;

  protected drop(client: Client): void {
    if (this.client !== client) return;
    this.client = undefined;
    this.destroy(client);
  }

  private async connectAndSend(statement: Statement): Promise<Result> {
    try {
      this.client ??= await this.connect();
      return await this.send(this.client, statement);
    } catch (error) {
      if (!(error instanceof StoreUnavailableError)) throw error;
      this.failure = { error };
      if (this.client) this.drop(this.client);
      throw error;
    }
  }
}
