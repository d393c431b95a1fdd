import pg from 'pg';

/** About 300 bytes as JSON. */
export interface Payload {
  readonly n: number;
  readonly key?: string;
  readonly tenant?: string;
  readonly orderId: string;
  readonly totalCents: number;
  readonly note: string;
}

/**
 * How the messages will come, so that each system can use the settings that suit it: all at once, the same behind a key
 * that always fails, from writers that go as fast as they can, at a steady rate, or so far apart that only their delay
 * matters.
 */
export type Arrival = 'backlog' | 'stuck-backlog' | 'flat-out' | 'paced' | 'sparse';

export interface Setting {
  readonly url: string;
  readonly pool: pg.Pool;
  /** Whether the messages will have keys, whose order must be kept. */
  readonly keyed: boolean;
  readonly arrival: Arrival;
}

export type Deliver = (payload: Payload) => void | Promise<void>;

/** A queue under measurement. The benchmark uses only its public API. */
export interface Queue {
  writeMany(payloads: readonly Payload[]): Promise<unknown>;
  /** Starts delivering. */
  consume(deliver: Deliver): Promise<unknown>;
  /** If a queue has `stop` and `count`, a drain checks that each message was delivered or is still stored. */
  stop?(): Promise<unknown>;
  count?(): Promise<number>;
}

/** A queue in a database with transactions. Opening one keeps the messages that it has. */
export interface System<Client = pg.PoolClient> extends Queue {
  /** Writes one message in the client's open transaction. */
  write(client: Client, payload: Payload): Promise<unknown>;
}

export type OpenSystem = (setting: Setting) => Promise<System>;

/** Leaves ten connections beside those of the writers. */
export const POOL_SIZE = 26;

export function settingOf(url: string, keyed = false, arrival: Arrival = 'backlog'): Setting {
  return { url, pool: new pg.Pool({ connectionString: url, max: POOL_SIZE }), keyed, arrival };
}

export function payloadOf(n: number, key?: string, noteLength = 240): Payload {
  return { n, key, orderId: `order-${n}`, totalCents: n % 9973, note: 'x'.repeat(noteLength) };
}
