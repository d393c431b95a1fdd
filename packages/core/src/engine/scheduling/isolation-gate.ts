/**
 * Lets a suspect run with nothing beside it, in any box on the same database handle. If the process dies then, the
 * suspect did it, and no neighbour is blamed.
 */
export class IsolationGate {
  private inside = 0;
  /** Someone is running alone. */
  occupied = false;
  private readonly waiting = new Map<() => void, 'alone' | 'together'>();

  /** Someone waits to run alone, so work that has not started should be given back. */
  get wanted(): boolean {
    return this.waiting.size > 0 && [...this.waiting.values()].includes('alone');
  }

  /** Returns the function to leave with; or undefined, and then `wake` is called when it is worth asking again. */
  enter(how: 'alone' | 'together', wake?: () => void): (() => void) | undefined {
    if (wake) this.waiting.delete(wake);
    if (how === 'alone' ? this.inside > 0 : this.occupied || this.wanted) {
      if (wake) this.waiting.set(wake, how);
      return undefined;
    }
    this.inside++;
    this.occupied = how === 'alone';
    return () => {
      this.occupied = false;
      if (--this.inside === 0) this.wakeAll();
    };
  }

  withdraw(wake: () => void): void {
    if (this.waiting.delete(wake)) this.wakeAll();
  }

  private wakeAll(): void {
    for (const wake of this.waiting.keys()) wake();
  }
}
