import { ReservedConnection, type OutsideConnections } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/statements.js';
import { connectOutsidePool, disconnect } from './connect.js';
import { awaitAnswer, destroy } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';

export interface ReservedConnectionEvents {
  notified(payload: string): void;
  /** A connection has ended, which may have been listening. */
  lost(): void;
}

/**
 * The store's way to the server outside the pool, which works even when the app has used up the pool. It carries lease
 * renewals, health checks and LISTEN.
 *
 * Whichever shared connection runs a LISTEN listens for all stores on the pool. Stores repeat it at intervals, so a
 * connection that is blocked, and delivers no notifications, soon has another beside it that does.
 */
export class PgReservedConnection extends ReservedConnection<PgPool, PgClient, Statement, PgResult> {
  constructor(
    pool: () => PgPool,
    timeoutMs: number,
    private readonly events: ReservedConnectionEvents,
  ) {
    super(pool, timeoutMs, { disconnect, destroy });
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

  protected override lost(): void {
    this.events.lost();
  }
}
