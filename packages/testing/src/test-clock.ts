import { InvalidInputError } from '../../core/src/index.js';

/** Where an in-memory repository gets its time. */
export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
}

/**
 * A store's clock that stands still until a test advances it. It leaves `Date` and timers alone.
 *
 * @example const repository = new InMemoryOutboxRepository({ clock }); clock.advance(60_000);
 */
export class TestClock implements Clock {
  private time: number;

  /** Starts at the real time by default, so that a `scheduledAt` made from `Date.now()` means what it says. */
  constructor(start: Date | number = Date.now()) {
    this.time = Number(start);
    if (!Number.isFinite(this.time)) {
      throw new InvalidInputError('start', `is ${String(start)}. Pass a valid Date or epoch milliseconds.`);
    }
  }

  now(): number {
    return this.time;
  }

  /** Moves the time forward. What falls due by it runs at the next flush or poll. */
  advance(ms: number): void {
    if (!Number.isFinite(ms) || ms < 0) {
      throw new InvalidInputError('ms', `is ${String(ms)}. Pass a finite number, 0 or more: a clock never goes back.`);
    }
    this.time += ms;
  }
}
