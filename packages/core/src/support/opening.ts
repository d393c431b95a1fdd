import { inCleanContext } from './async-context.js';

/** Runs a step once, or again if it failed. What it opens outlives the caller, so it gets a clean async context. */
export class Opening {
  private attempt: Promise<void> | undefined;

  constructor(private readonly step: () => Promise<void>) {}

  run(): Promise<void> {
    return (this.attempt ??= inCleanContext(this.step).catch((error: unknown) => {
      this.attempt = undefined;
      throw error;
    }));
  }

  /** Waits for the attempt under way, if there is one, but starts none. */
  async succeeded(): Promise<boolean> {
    if (!this.attempt) return false;
    return this.attempt.then(
      () => true,
      () => false,
    );
  }
}
