/** How long running calls are first given to end. Each time that this is not enough, they get twice as long. */
const FIRST_DRAIN_MS = 500;
/** The gate is closed for at most this share of the time. */
const CLOSED_SHARE = 1 / 10;

/** A dispatcher, as the gate knows it: the function that makes it ask again. */
type Wake = () => void;

interface Closure {
  readonly by: Wake;
  readonly since: number;
  readonly until: number;
}

/**
 * Lets the boxes on one database handle run only one suspect at a time, so that no other suspect is blamed if the process
 * dies. For a suspect's last chance it closes, and holds back all other work too.
 */
export class IsolationGate {
  /** The claims and leases of ordinary work. */
  private inside = 0;
  private suspectIsRunning = false;
  private closure: Closure | undefined;
  /** Until then, ordinary work makes up for the time that the gate was closed. */
  private staysOpenUntil = 0;
  private drainMs = FIRST_DRAIN_MS;
  private readonly waiting = new Set<Wake>();

  /** The time until ordinary work can go on. */
  get opensInMs(): number {
    if (!this.closure) return 0;
    const leftMs = this.closure.until - performance.now();
    if (leftMs <= 0) this.open();
    return Math.max(leftMs, 0);
  }

  /** Whether ordinary work that has not started should be given back. */
  get closed(): boolean {
    return this.opensInMs > 0;
  }

  /** Calls `wake` once, when the gate next changes. */
  notify(wake: Wake): void {
    this.waiting.add(wake);
  }

  /** Lets an ordinary claim in. Call the returned function when its lease has ended, or if it made none. */
  enter(): () => void {
    this.inside++;
    return () => {
      if (--this.inside === 0 && this.closure) this.wakeAll();
    };
  }

  /** The time until the caller may start a suspect. `hurry` does not wait for the time that other work is owed. */
  suspectInMs(by: Wake, hurry: boolean): number {
    this.notify(by);
    if (this.suspectIsRunning) return Infinity;
    const { opensInMs } = this;
    if (opensInMs > 0) return this.closure?.by === by && this.inside === 0 ? 0 : opensInMs;
    return hurry ? 0 : Math.max(this.staysOpenUntil - performance.now(), 0);
  }

  /** Starts a suspect, once `suspectInMs` has returned 0. Call the returned function when it has ended. */
  startSuspect(): () => void {
    this.suspectIsRunning = true;
    return () => {
      this.suspectIsRunning = false;
      this.wakeAll();
    };
  }

  /**
   * Closes the gate, and returns whether nothing else is running. If so, it stays closed until `reopen`. Otherwise it
   * stays closed for a while, for the others to end.
   */
  close(by: Wake): boolean {
    const now = performance.now();
    const isAlone = this.inside === 0;
    this.closure = { by, since: this.closure?.since ?? now, until: isAlone ? Infinity : now + this.drainMs };
    this.drainMs = isAlone ? FIRST_DRAIN_MS : this.drainMs * 2;
    return isAlone;
  }

  /** Opens the gate, if it was this caller who closed it. */
  reopen(by: Wake): void {
    if (this.closure?.by === by) this.open();
  }

  private open(): void {
    if (!this.closure) return;
    const { since, until } = this.closure;
    this.staysOpenUntil = since + (Math.min(performance.now(), until) - since) / CLOSED_SHARE;
    this.closure = undefined;
    this.wakeAll();
  }

  private wakeAll(): void {
    const wakes = [...this.waiting];
    this.waiting.clear();
    for (const wake of wakes) wake();
  }
}
