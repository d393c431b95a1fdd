import { ReservedConnection, type OutsideConnections } from '../../../../kit/src/internal.js';
import { LISTEN, type Statement } from '../sql/statements.js';
import { connectOutsidePool, disconnect } from './connect.js';
import { awaitAnswer, destroy } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';

export interface ReservedConnectionEvents {
  notified(payload: string): void;
  /** The connection that listens has ended. */
  lost(): void;
}

/**
 * The store's way to the server outside the pool, which works even when the app has used up the pool. It carries lease
 * renewals, health checks and LISTEN. Of the shared connections only the first listens, for all stores on the pool.
 */
export class PgReservedConnection extends ReservedConnection<PgPool, PgClient, Statement, PgResult> {
  constructor(
    pool: () => PgPool,
    timeoutMs: number,
    private readonly events: ReservedConnectionEvents,
  ) {
    super(pool, timeoutMs, { disconnect, destroy });
  }

  /**
   * Makes the first connection listen. If another store is using that connection, this does nothing: it usually listens
   * already, and the announcer calls this again at intervals.
   */
  listen(): Promise<unknown> {
    return this.enqueue(async (client, shared) => client === shared.first && this.send(client, LISTEN, shared));
  }

  protected async send(
    client: PgClient,
    { text, values, script }: Statement,
    shared: OutsideConnections<PgClient, this>,
  ): Promise<PgResult> {
    try {
      return await awaitAnswer(this.timeoutMs, client.query({ text, values, rowMode: 'array' }));
    } catch (error) {
      // A script that fails leaves its transaction open.
      if (script) this.drop(client, shared);
      throw error;
    }
  }

  protected async connect(pool: PgPool, shared: OutsideConnections<PgClient, this>): Promise<PgClient> {
    const client = await connectOutsidePool(pool, this.timeoutMs);
    client.unref();
    client.on('error', () => {
      this.drop(client, shared);
    });
    client.on('notification', ({ payload = '' }) => {
      for (const { events } of shared.holders) events.notified(payload);
    });
    return client;
  }

  protected override left(): void {
    this.events.lost();
  }

  protected override drop(client: PgClient, shared: OutsideConnections<PgClient, this>): void {
    const wasListening = client === shared.first;
    shared.drop(client);
    if (wasListening) for (const { events } of shared.holders) events.lost();
  }
}
