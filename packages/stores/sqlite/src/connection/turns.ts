import { clearImmediate, clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { StoreUnavailableError } from '../../../../core/src/index.js';
import { inCleanContext } from '../../../../kit/src/internal.js';

const MAX_POLL_MS = 10;
/** After working for this long without a break, the queue pauses, so that another process can get the file's lock. */
const STREAK_MS = 100;
const PAUSE_MS = 5;

export interface TurnRequest {
  /** Tries to start. It returns false if the connection or the file is busy, and is then called again later. */
  readonly start: () => boolean;
  readonly timeoutMs: number;
  /** An urgent request goes ahead of the others. */
  readonly urgent?: boolean;
}

interface Waiter extends TurnRequest {
  readonly since: number;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/**
 * The queue of everything that waits to write on one connection. Each turn starts in a macrotask of its own, so work
 * that awaits no I/O ends before any other code runs.
 */
export class Turns {
  private readonly waiters: Waiter[] = [];
  private cancel: (() => void) | undefined;
  private misses = 0;
  private movedAt = 0;
  private streakFrom = 0;

  /** `isBounded` tells whether what is in the way has a time limit of its own. Waiting for that never times out. */
  constructor(private readonly isBounded: () => boolean) {}

  /** Resolves as soon as the request's `start` has succeeded. */
  take(request: TurnRequest): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter = { ...request, since: performance.now(), resolve, reject };
      const position = request.urgent ? this.waiters.findIndex(({ urgent }) => !urgent) : -1;
      this.waiters.splice(position < 0 ? this.waiters.length : position, 0, waiter);
      if (request.urgent || !this.cancel) this.wake();
    });
  }

  /** Tries the first request again, after `ms` or in the next macrotask. */
  wake(ms = 0): void {
    this.cancel?.();
    this.cancel = undefined;
    if (this.waiters.length === 0) return;
    inCleanContext(() => {
      if (ms > 0) {
        const timer = setTimeout(this.next, ms);
        this.cancel = (): void => clearTimeout(timer);
      } else {
        const immediate = setImmediate(this.next);
        this.cancel = (): void => clearImmediate(immediate);
      }
    });
  }

  private readonly next = (): void => {
    const [waiter] = this.waiters;
    const now = performance.now();
    if (!waiter) return;
    if (now - this.movedAt >= PAUSE_MS + STREAK_MS) this.streakFrom = now;
    if (now - this.streakFrom > STREAK_MS) {
      this.streakFrom = now + PAUSE_MS;
      this.wake(PAUSE_MS);
      return;
    }
    try {
      if (!waiter.start()) {
        this.missed(now);
        return;
      }
      waiter.resolve();
    } catch (error) {
      waiter.reject(error);
    }
    this.waiters.shift();
    this.misses = 0;
    this.movedAt = now;
    this.wake();
  };

  private missed(now: number): void {
    if (this.isBounded()) this.movedAt = now;
    const late = this.waiters.filter(({ since, timeoutMs }) => now - Math.max(since, this.movedAt) >= timeoutMs);
    for (const waiter of late) {
      this.waiters.splice(this.waiters.indexOf(waiter), 1);
      waiter.reject(lockTimeout(waiter.timeoutMs));
    }
    this.streakFrom = now;
    this.wake(Math.min(++this.misses, MAX_POLL_MS));
  }
}

export function lockTimeout(ms: number): StoreUnavailableError {
  return new StoreUnavailableError(
    `SQLite has one writer, and another transaction has been open for over ${ms} ms. If this call was made inside that ` +
      'transaction, it was waiting for itself: pass it the transaction, or use its manager. Otherwise keep transactions short, or raise ' +
      'lockTimeoutMs.',
  );
}
