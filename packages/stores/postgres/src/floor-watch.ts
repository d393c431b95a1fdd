import type { Queue } from '../../../kit/src/internal.js';

/** It is prime, so that it does not fall into step with a dispatcher's rescans. */
const CLAIMS_PER_CHECK = 17;

type QueueArgs = Queue & { readonly useFloors?: true };

const nameOf = ({ box, destination }: Queue): string => JSON.stringify([box, destination]);

/**
 * Decides which claims and settles use a queue's floors, which sql/functions/floors.ts explains. Looking for floors
 * adds a tenth to a small claim, and few queues ever have any. So only an occasional claim looks, until one finds some.
 */
export class FloorWatch {
  /** For each queue, how many more claims need not look. It is `always` while the queue has floors. */
  private readonly nextCheck = new Map<string, number | 'always'>();

  /** The queue as the SQL of a claim takes it. */
  forClaim(queue: Queue): QueueArgs {
    const next = this.nextCheck.get(nameOf(queue)) ?? 0;
    return next === 'always' || next <= 0 ? { ...queue, useFloors: true } : queue;
  }

  /** The queue as the SQL of a settle takes it. */
  forSettle(queue: Queue): QueueArgs {
    return this.nextCheck.get(nameOf(queue)) === 'always' ? { ...queue, useFloors: true } : queue;
  }

  /** Takes note of a claim's `hasFloors`, which is null if it did not look. */
  claimed(queue: Queue, hasFloors: boolean | null): void {
    const name = nameOf(queue);
    const next = this.nextCheck.get(name);
    if (hasFloors !== null) this.nextCheck.set(name, hasFloors ? 'always' : CLAIMS_PER_CHECK - 1);
    else if (typeof next === 'number') this.nextCheck.set(name, next - 1);
  }
}
