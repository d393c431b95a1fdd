import { StoreUnavailableError } from '../../../core/src/index.js';
import { errorLine, inBackground } from '../../../core/src/internal.js';

/** Waiting calls get this many connections as long as any call still finishes. */
const ENOUGH_CONNECTIONS = 5;
/** The pause after a further connection could not be opened, as when the server has too many. */
const RETRY_AFTER_MS = 1000;
/** Connections beyond the first are closed when none of them has been needed for this long. */
const SHRINK_AFTER_MS = 30_000;

/** How a driver closes a connection. */
export interface Closing<Client> {
  /** Closes it cleanly. It must not reject. */
  disconnect(client: Client): Promise<void>;
  /** Drops it without waiting for the server. */
  destroy(client: Client): void;
}

export interface ConnectionRequest<Client> {
  /** Opens a connection, or fails within the store's timeout. */
  connect(): Promise<Client>;
  /** The store's timeout. */
  readonly timeoutMs: number;
  /** How long to wait for other calls to free a connection. By default there is no limit. */
  readonly waitMs?: number;
}

interface Waiter<Client> extends ConnectionRequest<Client> {
  resolve(client: Client): void;
  reject(error: unknown): void;
}

/**
 * Connections outside the app's pool, which all stores on that pool share. Without that, an app with a repository for
 * each tenant would use up the server's connections.
 *
 * Another connection is opened when calls have been waiting for `growAfterMs`. Beyond five, that happens only while no
 * call finishes at all. So each call that is stuck, as on a locked table, costs one connection and holds up no other.
 */
export class OutsideConnections<Client, Holder = never> {
  /** While there is a holder, connections stay open between calls. Otherwise each is closed after one call. */
  readonly holders = new Set<Holder>();
  /** Oldest first. Calls prefer the first, and it is the one that stays when the others are no longer needed. */
  private readonly clients: Client[] = [];
  private readonly busy = new Set<Client>();
  private readonly waiting = new Set<Waiter<Client>>();
  private finishedCalls = 0;
  /** The call whose `connect` is running. Connections are opened one at a time. */
  private opener: Waiter<Client> | undefined;
  /** Why the last connection could not be opened, if it could not. */
  private failure: { readonly error: unknown } | undefined;
  private growTimer: NodeJS.Timeout | undefined;
  private shrinkTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly closing: Closing<Client>,
    private readonly growAfterMs: number,
  ) {}

  get isConnected(): boolean {
    return this.clients.length > 0;
  }

  /** Runs `work` on a connection that it has to itself. */
  async use<Result>(request: ConnectionRequest<Client>, work: (client: Client) => Promise<Result>): Promise<Result> {
    const client = this.takeIdle() ?? (await this.awaitTurn(request));
    try {
      return await work(client);
    } finally {
      if (this.holders.size === 0) await this.close(client);
      this.release(client);
    }
  }

  /** Drops a connection that has failed. Returns false, and does nothing, if it has already been closed or dropped. */
  drop(client: Client): boolean {
    if (!this.remove(client)) return false;
    this.closing.destroy(client);
    this.serveWaiting();
    return true;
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

  private awaitTurn(request: ConnectionRequest<Client>): Promise<Client> {
    const { waitMs } = request;
    let timer: NodeJS.Timeout | undefined;
    return new Promise<Client>((resolve, reject) => {
      const waiter = { ...request, resolve, reject };
      this.waiting.add(waiter);
      this.serveWaiting();
      // A call that opens the first connection is ended by the timeout of `connect`, which has a more exact error.
      if (waitMs === undefined || (this.opener === waiter && !this.isConnected)) return;
      timer = setTimeout(() => {
        const cause = this.failure ? ` Opening one failed: ${errorLine(this.failure.error)}` : '';
        const problem = `The database gave no answer on a connection outside the pool within ${waitMs} ms.`;
        this.fail(waiter, new StoreUnavailableError(problem + cause));
      }, waitMs);
    }).finally(() => clearTimeout(timer));
  }

  private fail(waiter: Waiter<Client>, error: unknown): void {
    if (this.waiting.delete(waiter)) waiter.reject(error);
  }

  private release(client: Client): void {
    this.busy.delete(client);
    this.finishedCalls++;
    if (this.clients.indexOf(client) > 0) this.shrinkLater();
    this.serveWaiting();
  }

  /** Gives idle connections to waiting calls, and sees to another connection if some are left waiting. */
  private serveWaiting(): void {
    for (const waiter of this.waiting) {
      const client = this.takeIdle();
      if (client === undefined) break;
      this.waiting.delete(waiter);
      waiter.resolve(client);
    }
    // With no holder, every call needs a new connection anyway.
    const openAtOnce = this.holders.size === 0 && !this.failure ? ENOUGH_CONNECTIONS : 1;
    if (this.waiting.size === 0) this.cancelGrowth();
    else if (this.clients.length < openAtOnce) void this.open();
    else if (!this.opener) this.growLater();
  }

  private growLater(): void {
    const { finishedCalls } = this;
    const grow = (): void => {
      this.growTimer = undefined;
      if (this.clients.length < ENOUGH_CONNECTIONS || this.finishedCalls === finishedCalls) void this.open();
      else this.serveWaiting();
    };
    this.growTimer ??= setTimeout(grow, this.failure ? RETRY_AFTER_MS : this.growAfterMs);
  }

  private cancelGrowth(): void {
    clearTimeout(this.growTimer);
    this.growTimer = undefined;
  }

  private async open(): Promise<void> {
    const [waiter] = this.waiting;
    if (!waiter || this.opener) return;
    this.opener = waiter;
    this.cancelGrowth();
    try {
      // The connection outlives the call that needed it, so it must not keep that call's context or join its trace.
      const client = await inBackground(() => waiter.connect());
      this.failure = undefined;
      if (this.waiting.size === 0 && this.holders.size === 0) await this.closing.disconnect(client);
      else if (this.clients.push(client) > 1) this.shrinkLater();
    } catch (error) {
      // As long as a connection is open, the calls can still get that one.
      if (!this.isConnected) this.failAfterConnect(waiter, error);
      this.failure = { error };
    }
    this.opener = undefined;
    this.serveWaiting();
  }

  /**
   * One failure to connect fails only its own call. A second in a row is an outage, and also fails the calls that would
   * not have tried for longer. Otherwise the last of them would wait for a timeout of each call before it.
   */
  private failAfterConnect(opener: Waiter<Client>, error: unknown): void {
    for (const waiter of this.waiting) {
      if (waiter === opener || (this.failure && waiter.timeoutMs <= opener.timeoutMs)) this.fail(waiter, error);
    }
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
