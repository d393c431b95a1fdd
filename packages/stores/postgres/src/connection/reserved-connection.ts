import { ReservedConnection } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/statements.js';
import { connectOutsidePool, disconnect } from './connect.js';
import { awaitAnswer, destroy } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';

export interface ReservedConnectionEvents {
  notified(payload: string): void;
  lost(): void;
}

/**
 * The store's own connection outside the pool, which works even when the app has used up the pool. It carries lease
 * renewals, health checks and LISTEN.
 */
export class PgReservedConnection extends ReservedConnection<PgClient, Statement, PgResult> {
  protected readonly disconnect = disconnect;

  constructor(
    private readonly pool: () => PgPool,
    private readonly timeoutMs: number,
    private readonly events: ReservedConnectionEvents,
  ) {
    super();
  }

  protected async send(client: PgClient, { text, values, script }: Statement): Promise<PgResult> {
    try {
      return await awaitAnswer(this.timeoutMs, client.query({ text, values, rowMode: 'array' }));
    } catch (error) {
      // A script that fails leaves its transaction open.
      if (script) this.drop(client);
      throw error;
    }
  }

  protected async connect(): Promise<PgClient> {
    const client = await connectOutsidePool(this.pool(), this.timeoutMs);
    client.unref();
    client.on('error', () => {
      this.drop(client);
    });
    client.on('notification', ({ payload = '' }) => {
      this.events.notified(payload);
    });
    return client;
  }

  protected destroy(client: PgClient): void {
    destroy(client);
    this.events.lost();
  }
}
