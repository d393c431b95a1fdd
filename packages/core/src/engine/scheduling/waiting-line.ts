import type { Recipient } from './recipient.js';

/** Claimed messages that have waited this long for a slot are given back, so that another replica can have them. */
export const GIVE_BACK_MS = 500;

/** Claimed work that waits for a slot. */
export interface Waiter {
  /** Those that it still has to go to. It waits for a slot of the first. */
  readonly recipients: readonly [Recipient, ...Recipient[]];
  /** The number of its messages. */
  readonly size: number;
  readonly priority: number;
  /** Among waiters of one priority, the lower number goes first. */
  readonly order: number;
  readonly giveBackAt: number;
}

const precedes = (one: Waiter, other: Waiter): boolean =>
  one.priority > other.priority || (one.priority === other.priority && one.order < other.order);

/** The highest priority gets a free slot. Among equals it is the recipient with the fewest calls running. */
function deservesSlotBefore(one: Waiter, other: Waiter): boolean {
  const moreRunning = one.recipients[0].running - other.recipients[0].running;
  return one.priority === other.priority && moreRunning !== 0 ? moreRunning < 0 : precedes(one, other);
}

/** Holds the work that waits for a slot, in one line for each recipient, and decides what starts next. */
export class WaitingLine<Work extends Waiter> {
  private readonly lines = new Map<Recipient, Work[]>();

  get empty(): boolean {
    return this.lines.size === 0;
  }

  /** The recipients that work is waiting for. */
  get recipients(): IterableIterator<Recipient> {
    return this.lines.keys();
  }

  /** The time until some work has to be given back, or can start because a pause has ended. */
  get nextChangeInMs(): number {
    const now = performance.now();
    let soonest = Infinity;
    for (const [{ pauseMs }, line] of this.lines) {
      if (pauseMs > 0) soonest = Math.min(soonest, pauseMs);
      for (const { giveBackAt } of line) soonest = Math.min(soonest, giveBackAt - now);
    }
    return soonest;
  }

  add(work: Work): void {
    const line = this.lines.get(work.recipients[0]) ?? [];
    if (line.length === 0) this.lines.set(work.recipients[0], line);
    const last = line.at(-1);
    if (last && precedes(work, last)) {
      const place = line.findIndex((other) => precedes(work, other));
      line.splice(place, 0, work);
    } else {
      line.push(work);
    }
    for (const recipient of work.recipients) recipient.waiting += work.size;
  }

  /** Removes and returns the work that should have the next slot, if any can start. */
  next(): Work | undefined {
    let best: Work[] | undefined;
    for (const [recipient, line] of this.lines) {
      if (recipient.slots.freeFor(recipient) === 0 || recipient.callInMs > 0) continue;
      if (!best?.[0] || (line[0] && deservesSlotBefore(line[0], best[0]))) best = line;
    }
    const work = best?.shift();
    if (!work) return undefined;
    if (best?.length === 0) this.lines.delete(work.recipients[0]);
    for (const recipient of work.recipients) recipient.waiting -= work.size;
    return work;
  }

  /** Removes and returns the work that passes a test, in the line of one recipient or in all. */
  remove(test: (work: Work) => boolean, only?: Recipient): Work[] {
    const removed: Work[] = [];
    for (const [recipient, line] of this.lines) {
      if (only && recipient !== only) continue;
      const kept: Work[] = [];
      for (const work of line) (test(work) ? removed : kept).push(work);
      if (kept.length === 0) this.lines.delete(recipient);
      else this.lines.set(recipient, kept);
    }
    for (const { recipients, size } of removed) for (const recipient of recipients) recipient.waiting -= size;
    return removed;
  }

  /** Removes and returns the work that has waited too long. Its recipients then claim nothing ahead for a while. */
  removeOverdue(): Work[] {
    const now = performance.now();
    const overdue = this.remove(({ giveBackAt }) => giveBackAt <= now);
    for (const { recipients } of overdue) recipients[0].pace.gaveBack();
    return overdue;
  }
}
