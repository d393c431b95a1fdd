import { SLOWDOWN } from './roles/settings.js';

export const STALL_WINDOW_MS = 90_000 * SLOWDOWN;
/** The share of the waiting messages that must be handled within that time. A working system handles all of them. */
const LEAST_SHARE = 1 / 5;

export interface Sample {
  /** When it was taken, in milliseconds. */
  readonly at: number;
  readonly committed: number;
  readonly handled: number;
}

/** Tells a run that has stalled, or only trickles, from one that is slow. */
export class StallWatch {
  private readonly samples: Sample[] = [];

  /** Takes the next sample. If the run has stalled, it returns a sentence that says so. */
  observe(latest: Sample): string | undefined {
    const { samples } = this;
    const windowStart = latest.at - STALL_WINDOW_MS;
    samples.push(latest);
    while (samples[1] && samples[1].at <= windowStart) samples.shift();
    const [earlier = latest] = samples;
    if (earlier.at > windowStart) return undefined;

    const handled = latest.handled - earlier.handled;
    const waiting = earlier.committed - earlier.handled;
    const seconds = STALL_WINDOW_MS / 1000;
    if (handled <= 0) return `Nothing was handled for ${seconds} s.`;
    if (handled >= waiting * LEAST_SHARE) return undefined;
    return `Only ${handled} of ${waiting} waiting messages were handled in ${seconds} s.`;
  }
}
