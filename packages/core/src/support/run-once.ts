import { inCleanContext } from './async-context.js';

/**
 * Runs a step such as opening a connection once, and shares the result among all callers. After a failure, the next
 * call tries again, with its own `step`. The step runs in a clean async context, because what it opens outlives the
 * caller.
 */
export class RunOnce {
  private attempt: Promise<void> | undefined;

  run(step: () => Promise<void>): Promise<void> {
    return (this.attempt ??= inCleanContext(step).catch((error: unknown) => {
      this.attempt = undefined;
      throw error;
    }));
  }

  /** Whether the step has succeeded. It waits for a run that is in progress, but does not start one. */
  async succeeded(): Promise<boolean> {
    if (!this.attempt) return false;
    return this.attempt.then(
      () => true,
      () => false,
    );
  }
}
