import type pg from 'pg';
import { payloadOf, type Payload, type System } from '../system.js';
import { warmUpSeconds, type Figures } from './workload.js';

export const WRITERS = 16;

export const ORDERS = 'create table orders (id bigserial primary key, cents integer not null)';

/** How a business transaction sends its message. */
export interface Sender extends Pick<System, 'write'> {
  afterCommit?(payload: Payload): void;
}

/** Writes one business row and one message in a transaction. */
export async function request(
  sender: Sender,
  client: pg.PoolClient,
  payload: Payload,
  beforeCommit?: () => void,
): Promise<void> {
  await client.query('begin');
  await client.query('insert into orders (cents) values ($1)', [payload.n]);
  await sender.write(client, payload);
  beforeCommit?.();
  await client.query('commit');
  sender.afterCommit?.(payload);
}

/** Sixteen writers, each on a connection of its own, repeat `step` until the time is up. */
export async function runWriters(
  pool: pg.Pool,
  seconds: number,
  step: (client: pg.PoolClient) => Promise<void>,
): Promise<void> {
  const deadline = performance.now() + seconds * 1000;
  const writer = async (): Promise<void> => {
    const client = await pool.connect();
    while (performance.now() < deadline) await step(client);
    client.release();
  };
  await Promise.all(Array.from({ length: WRITERS }, writer));
}

/** Numbers the messages of writers that start now, and counts their commits after the warm-up. */
export class WriteCounter {
  /** For how long the writers must run. */
  readonly totalSeconds: number;
  private readonly countsFrom: number;
  private sent = 0;
  private counted = 0;

  constructor(private readonly seconds: number) {
    this.totalSeconds = warmUpSeconds(seconds) + seconds;
    this.countsFrom = performance.now() + warmUpSeconds(seconds) * 1000;
  }

  next(): Payload {
    return payloadOf(this.sent++);
  }

  committed(): void {
    if (performance.now() > this.countsFrom) this.counted++;
  }

  figures(): Figures {
    return { perSecond: this.counted / this.seconds };
  }
}
