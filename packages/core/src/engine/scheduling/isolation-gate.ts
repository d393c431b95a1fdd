/** How long a suspect waits for running calls to end, before it runs beside those that are left. */
const DRAIN_MS = 200;
/** For how long after the gate has closed further suspects may start. */
const LAST_START_MS = 400;
/** How long the gate stays closed for a suspect that has started. */
const ALONE_MS = 200;
/** How long `insist` first waits for running calls. Each time that this is not enough, it waits twice as long. */
const FIRST_STRICT_DRAIN_MS = 500;
/** The gate is closed for at most this share of the time, unless there has been no other work for a while. */
const CLOSED_SHARE = 1 / 10;
const IDLE_AFTER_MS = 5000;
/** Even then it stays open for long enough that the dispatchers can look for work. */
const SHORTEST_OPEN_MS = 25;

/** A dispatcher, as the gate knows it: the function that makes it ask again. */
type Wake = () => void;

interface Closure {
  readonly by: Wake;
  readonly since: number;
  /** It was closed by `insist`, so no suspect starts until all other work has ended. */
  readonly strict: boolean;
  until: number;
}

/**
 * Holds back new work in all boxes on one database handle while a suspect runs, so that if the process dies then, the
 * suspect is the likely cause. It holds work back only briefly, so neither a slow suspect nor a slow neighbour stops the
 * others. The exception is `insist`.
 */
export class IsolationGate {
  /** The claims and leases of ordinary work. */
  private inside = 0;
  private suspectIsRunning = false;
  private closure: Closure | undefined;
  private openedAt = -Infinity;
  private closedMs = 0;
  private strictDrainMs = FIRST_STRICT_DRAIN_MS;
  private lastWorkAt = -Infinity;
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

  /** Lets an ordinary claim in. Call the returned function when its lease has ended, or if it found no work. */
  enter(): (foundWork: boolean) => void {
    this.inside++;
    return (foundWork) => {
      if (foundWork) this.lastWorkAt = performance.now();
      if (--this.inside === 0 && this.closure) this.wakeAll();
    };
  }

  /**
   * Closes the gate if that is allowed now, and returns the time until the caller may start a suspect. `hurry` does not
   * wait for the share of time that other work is owed.
   */
  ask(by: Wake, hurry: boolean): number {
    this.notify(by);
    if (this.suspectIsRunning) return Infinity;
    const now = performance.now();
    if (this.closed && this.closure?.by !== by) return this.opensInMs;
    if (this.closure && !this.closure.strict && now > this.closure.since + LAST_START_MS) this.open();
    if (!this.closure) {
      const isIdle = this.inside === 0 && now - this.lastWorkAt > IDLE_AFTER_MS;
      const openMs = isIdle ? SHORTEST_OPEN_MS : this.closedMs / CLOSED_SHARE - this.closedMs;
      if (!hurry && now < this.openedAt + openMs) return this.openedAt + openMs - now;
      this.closure = { by, since: now, strict: false, until: now + LAST_START_MS };
    }
    if (this.inside === 0) return 0;
    return this.closure.strict ? this.closure.until - now : Math.max(this.closure.since + DRAIN_MS - now, 0);
  }

  /** Starts a suspect, once `ask` has returned 0. Call the returned function when it has ended. */
  startSuspect(): () => void {
    this.suspectIsRunning = true;
    if (this.closure) this.closure.until = Math.max(this.closure.until, performance.now() + ALONE_MS);
    return () => {
      this.suspectIsRunning = false;
      this.wakeAll();
    };
  }

  /**
   * Returns whether nothing else is running, and if so keeps the gate closed until `reopen`. Otherwise it keeps it closed
   * a while longer, for the others to end. This is for a suspect that would become a dead letter if the process died
   * again: that must never be another message's doing.
   */
  insist(by: Wake): boolean {
    const now = performance.now();
    const isAlone = this.inside === 0;
    const until = isAlone ? Infinity : now + this.strictDrainMs;
    this.closure = { by, since: this.closure?.since ?? now, strict: true, until };
    this.strictDrainMs = isAlone ? FIRST_STRICT_DRAIN_MS : this.strictDrainMs * 2;
    return isAlone;
  }

  /** Opens the gate, if it was this caller who closed it. */
  reopen(by: Wake): void {
    if (this.closure?.by === by) this.open();
  }

  private open(): void {
    if (!this.closure) return;
    this.openedAt = Math.min(performance.now(), this.closure.until);
    this.closedMs = this.openedAt - this.closure.since;
    this.closure = undefined;
    this.wakeAll();
  }

  private wakeAll(): void {
    const wakes = [...this.waiting];
    this.waiting.clear();
    for (const wake of wakes) wake();
  }
}
