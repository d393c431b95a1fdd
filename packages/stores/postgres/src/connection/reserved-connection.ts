import { ReservedConnection } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/search.js';
import { connectBeside, disconnect } from './connect.js';
import { answered, destroy } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';

export interface SessionEvents {
  notified(payload: string): void;
  lost(): void;
}

/** The reserved connection, which also carries LISTEN. */
export class Session extends ReservedConnection<PgClient, Statement, PgResult> {
  protected readonly disconnect = disconnect;

  constructor(
    private readonly pool: () => PgPool,
    private readonly timeoutMs: number,
    private readonly events: SessionEvents,
  ) {
    super();
  }

  protected async send(client: PgClient, { text, values, script }: Statement): Promise<PgResult> {
    try {
      return await answered(this.timeoutMs, client.query({ text, values, rowMode: 'array' }));
    } catch (error) {
      if (script) this.drop(client);
      throw error;
    }
  }

  protected async connect(): Promise<PgClient> {
    const client = await connectBeside(this.pool(), this.timeoutMs);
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
