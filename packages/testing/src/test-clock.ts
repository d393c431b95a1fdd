import { InvalidInputError } from '../../core/src/index.js';

/** Where an in-memory repository gets its time. */
export interface Clock {
  /** The current time, in milliseconds since the epoch. */
  now(): number;
}

/**
 * A clock for in-memory repositories that moves only when a test advances it. It does not affect `Date` or timers.
 *
 * @example const repository = new InMemoryOutboxRepository({ clock }); clock.advance(60_000);
 */
export class TestClock implements Clock {
  private time: number;

  /** Starts at the real time by default, so that a `scheduledAt` computed from `Date.now()` works as expected. */
  constructor(start: Date | number = Date.now()) {
    this.time = Number(start);
    if (!Number.isFinite(this.time)) {
      throw new InvalidInputError('start', `is ${String(start)}. Pass a valid Date or epoch milliseconds.`);
    }
  }

  now(): number {
    return this.time;
  }

  /** Moves the time forward. Messages that become due are processed at the next flush or poll. */
  advance(ms: number): void {
    if (!Number.isFinite(ms) || ms < 0) {
      throw new InvalidInputError('ms', `is ${String(ms)}. Pass a finite number, 0 or more: a clock never goes back.`);
    }
    this.time += ms;
  }
}
