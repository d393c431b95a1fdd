import { StoreUnavailableError } from '../../../core/src/index.js';
import { inBackground, sharedBy } from '../../../core/src/internal.js';

/** The most connections that one set opens, however many stores use it. */
const MAX_CONNECTIONS = 5;
/** Another connection is opened when calls have been waiting for this long. */
const GROW_AFTER_MS = 100;
/** Connections beyond the first are closed when none of them has been needed for this long. */
const SHRINK_AFTER_MS = 30_000;

/** How a driver closes a connection. */
export interface Closing<Client> {
  /** Closes it cleanly. It must not reject. */
  disconnect(client: Client): Promise<void>;
  /** Drops it without waiting for the server. */
  destroy(client: Client): void;
}

interface Waiter<Client> {
  connect(): Promise<Client>;
  resolve(client: Client): void;
  reject(error: unknown): void;
}

/**
 * A few connections outside the app's pool, which all stores on that pool share. Without that, an app with a repository
 * for each tenant would use up the server's connections.
 *
 * One connection is usually enough. More are opened while calls have to wait, so that a store whose tables are locked
 * does not hold up the others.
 */
export class OutsideConnections<Client, Holder = never> {
  /** While there is a holder, connections stay open between calls. Otherwise each is closed after one call. */
  readonly holders = new Set<Holder>();
  /** Oldest first. Calls prefer the first, and it is the one that stays when the others are no longer needed. */
  private readonly clients: Client[] = [];
  private readonly busy = new Set<Client>();
  private readonly waiting = new Set<Waiter<Client>>();
  private isOpening = false;
  private growTimer: NodeJS.Timeout | undefined;
  private shrinkTimer: NodeJS.Timeout | undefined;

  constructor(private readonly closing: Closing<Client>) {}

  get first(): Client | undefined {
    return this.clients[0];
  }

  /** Runs `work` on a connection that it has to itself. It waits up to `waitMs` for other calls to free one. */
  async use<Result>(
    connect: () => Promise<Client>,
    work: (client: Client) => Promise<Result>,
    waitMs?: number,
  ): Promise<Result> {
    const client = this.takeIdle() ?? (await this.awaitTurn(connect, waitMs));
    try {
      return await work(client);
    } finally {
      if (this.holders.size === 0) await this.close(client);
      this.release(client);
    }
  }

  /** Drops a connection that has failed. It does nothing if the connection has already left the set. */
  drop(client: Client): void {
    if (!this.remove(client)) return;
    this.closing.destroy(client);
    this.serveWaiting();
  }

  /** Removes a holder. After the last, every connection is closed, including those that are in use. */
  async leave(holder: Holder): Promise<void> {
    this.holders.delete(holder);
    if (this.holders.size > 0) return;
    clearTimeout(this.shrinkTimer);
    await Promise.all([...this.clients].map((client) => this.close(client)));
    this.serveWaiting();
  }

  private takeIdle(): Client | undefined {
    const client = this.clients.find((one) => !this.busy.has(one));
    if (client !== undefined) this.busy.add(client);
    return client;
  }

  private awaitTurn(connect: () => Promise<Client>, waitMs: number | undefined): Promise<Client> {
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Client>((resolve, reject) => {
      const waiter = { connect, resolve, reject };
      this.waiting.add(waiter);
      this.serveWaiting();
      // With no connection yet, the wait is for `connect`, which has its own timeout and a more exact error.
      if (waitMs === undefined || this.clients.length === 0) return;
      timer = setTimeout(() => {
        this.waiting.delete(waiter);
        reject(new StoreUnavailableError(`Every connection outside the pool was busy for ${waitMs} ms.`));
      }, waitMs);
    }).finally(() => clearTimeout(timer));
  }

  private release(client: Client): void {
    this.busy.delete(client);
    if (this.clients.indexOf(client) > 0) this.shrinkLater();
    this.serveWaiting();
  }

  /** Gives idle connections to waiting calls, and opens another if some are left waiting. */
  private serveWaiting(): void {
    for (const waiter of this.waiting) {
      const client = this.takeIdle();
      if (client === undefined) break;
      this.waiting.delete(waiter);
      waiter.resolve(client);
    }
    if (this.waiting.size === 0) {
      clearTimeout(this.growTimer);
      this.growTimer = undefined;
    } else if (this.clients.length === 0) {
      void this.open();
    } else {
      this.growTimer ??= setTimeout(() => {
        this.growTimer = undefined;
        void this.open();
      }, GROW_AFTER_MS);
    }
  }

  private async open(): Promise<void> {
    const [waiter] = this.waiting;
    if (!waiter || this.isOpening || this.clients.length >= MAX_CONNECTIONS) return;
    this.isOpening = true;
    try {
      const client = await inBackground(() => waiter.connect());
      if (this.waiting.size === 0 && this.holders.size === 0) await this.closing.disconnect(client);
      else if (this.clients.push(client) > 1) this.shrinkLater();
    } catch (error) {
      // With no connection left this is an outage, and every call fails now and not after a timeout each. Otherwise the
      // calls can still get one of the open connections.
      if (this.clients.length === 0) {
        for (const one of this.waiting) one.reject(error);
        this.waiting.clear();
      }
    }
    this.isOpening = false;
    this.serveWaiting();
  }

  private shrinkLater(): void {
    clearTimeout(this.shrinkTimer);
    this.shrinkTimer = setTimeout(() => {
      for (const client of this.clients.slice(1)) if (!this.busy.has(client)) void this.close(client);
    }, SHRINK_AFTER_MS).unref();
  }

  private async close(client: Client): Promise<void> {
    if (this.remove(client)) await this.closing.disconnect(client);
  }

  private remove(client: Client): boolean {
    const index = this.clients.indexOf(client);
    if (index >= 0) this.clients.splice(index, 1);
    return index >= 0;
  }
}

/**
 * The connections on which a pool's stores check and migrate their schemas when they open. Each is closed after one
 * use, because a migration changes its settings. They are apart from the reserved ones, which must never wait for a
 * migration.
 */
export function setupConnectionsOf<Client>(pool: object, closing: Closing<Client>): OutsideConnections<Client> {
  return sharedBy(pool, 'setup-connections', () => new OutsideConnections(closing));
}
